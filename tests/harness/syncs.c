/* Preloaded into a node, so that a test can see and disturb its syncs. In the folder $SYNCS:
 *   stall    while it exists, a sync waits, and creates `stalled`
 *   fail     while it exists, a sync fails
 *   synced   gets a line "INODE SIZE" for each sync that has succeeded
 * Every sync takes $SYNC_MS milliseconds longer. The process dies in sync number $FATAL_SYNC.
 */
#define _GNU_SOURCE
#include <errno.h>
#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

static int watched(long call, int fd) {
    int folder = open(getenv("SYNCS"), O_PATH), result = -1;
    struct stat before;
    static _Atomic int count;
    if (++count == atoi(getenv("FATAL_SYNC"))) raise(SIGKILL);
    fstat(fd, &before);
    usleep(1000 * atoi(getenv("SYNC_MS")));
    while (faccessat(folder, "stall", F_OK, 0) == 0) {
        close(openat(folder, "stalled", O_CREAT | O_WRONLY, 0644));
        usleep(2000);
    }
    if (faccessat(folder, "fail", F_OK, 0) != 0 && (result = syscall(call, fd)) == 0) {
        int log = openat(folder, "synced", O_CREAT | O_WRONLY | O_APPEND, 0644);
        dprintf(log, "%llu %lld\n", (unsigned long long)before.st_ino, (long long)before.st_size);
        close(log);
    }
    close(folder);
    errno = EIO;
    return result;
}

int fsync(int fd) { return watched(SYS_fsync, fd); }
int fdatasync(int fd) { return watched(SYS_fdatasync, fd); }
