/* Preloaded into a server, it makes each flush take 2 ms longer, as on a real disk. */
#define _GNU_SOURCE
#include <sys/syscall.h>
#include <time.h>
#include <unistd.h>

int fdatasync(int descriptor)
{
    nanosleep(&(struct timespec){.tv_nsec = 2000000}, NULL);
    return (int)syscall(SYS_fdatasync, descriptor);
}
