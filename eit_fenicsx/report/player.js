"use strict";
// Plays the film that player.py has packed into the data attributes of #player.
const player = document.getElementById("player");
const [button, slider, speed, label] = ["play", "slider", "speed", "moment"].map((id) =>
  document.getElementById(id),
);

function unpack(text, Type) {
  const letters = atob(text);
  const bytes = new Uint8Array(letters.length);
  for (let k = 0; k < letters.length; k++) bytes[k] = letters.charCodeAt(k);
  return new Type(bytes.buffer);
}

const runs = unpack(player.dataset.runs, Int32Array);
const palette = unpack(player.dataset.palette, Uint32Array);
const numbers = unpack(player.dataset.numbers, Float64Array);
const times = unpack(player.dataset.times, Float64Array);
const frequencies = unpack(player.dataset.frequencies, Float64Array);
const last = numbers.length - 1;
const screens = [...player.querySelectorAll("canvas")].map((canvas) => ({
  context: canvas.getContext("2d"),
  image: new ImageData(canvas.width, canvas.height),
  levels: unpack(canvas.dataset.levels, Uint8Array),
}));

// A pause in the recording is cut short, and so is the time between very slow frames.
const LONGEST_WAIT = 1; // seconds
const waits = times.slice(1).map((time, k) => Math.min(Math.abs(time - times[k]), LONGEST_WAIT));

function show(frame) {
  for (const { context, image, levels } of screens) {
    const pixels = new Uint32Array(image.data.buffer);
    const first = frame * (levels.length / numbers.length);
    for (let k = 0; k < runs.length; k += 3) {
      pixels.fill(palette[levels[first + runs[k + 2]]], runs[k], runs[k + 1]);
    }
    context.putImageData(image, 0, 0);
  }
  const time = "timed" in player.dataset ? `, at ${Number(times[frame].toFixed(3))} s` : "";
  const hertz = frequencies.length ? `, ${Number(frequencies[frame].toPrecision(8))} Hz` : "";
  slider.value = frame;
  label.textContent = `Frame ${numbers[frame]}${time}${hertz}`;
  slider.setAttribute("aria-valuetext", label.textContent);
}

let request = null;

function pause() {
  cancelAnimationFrame(request);
  request = null;
  button.textContent = "Play";
}

function play() {
  let before = null;
  let owed = 0;
  const advance = (now) => {
    owed += Math.min((now - (before ?? now)) / 1000, LONGEST_WAIT) * Number(speed.value);
    before = now;
    let frame = slider.valueAsNumber;
    for (let steps = 0; steps <= last; steps++) {
      const wait = waits[Math.min(frame, last - 1)];
      if (!(owed >= wait)) break;
      owed -= wait;
      frame = frame === last ? 0 : frame + 1;
    }
    if (frame !== slider.valueAsNumber) show(frame);
    request = requestAnimationFrame(advance);
  };
  request = requestAnimationFrame(advance);
  button.textContent = "Pause";
}

button.addEventListener("click", () => (request === null ? play() : pause()));
slider.addEventListener("input", () => {
  pause();
  show(slider.valueAsNumber);
});
show(slider.valueAsNumber);
