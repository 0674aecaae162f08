/* Preloaded in place of a troubled file system.
   SHIM_FLOCK: flock fails with this errno.
   SHIM_DELAY_MS: each write to one of MUMPS's files takes so long, and then finds no space. */
#define _GNU_SOURCE
#include <errno.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

int flock(int descriptor, int operation) {
  const char *number = getenv("SHIM_FLOCK");
  if (!number) return syscall(SYS_flock, descriptor, operation);
  errno = atoi(number);
  return -1;
}

ssize_t write(int descriptor, const void *bytes, size_t count) {
  const char *delay = getenv("SHIM_DELAY_MS");
  char entry[40], target[4096] = {0};
  snprintf(entry, sizeof entry, "/proc/self/fd/%d", descriptor);
  if (delay && readlink(entry, target, sizeof target - 1) > 0 && strstr(target, "_mumps_")) {
    usleep(1000 * atoi(delay));
    errno = ENOSPC;
    return -1;
  }
  return syscall(SYS_write, descriptor, bytes, count);
}
