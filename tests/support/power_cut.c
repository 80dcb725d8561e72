/* Preloaded into a process, this keeps what that process has synced under POWER_CUT_FOLDER, in POWER_CUT_DISK:
 *
 *   INODE.bytes   a file's contents at its last sync
 *   INODE.names   a folder's entries at its last sync, as lines of "INODE NAME"
 *   INODE.link    a hard link, which keeps the file's number from being used again
 *
 * It watches only fsync and fdatasync, so a write counts as unsynced however it was made. A kill during the copy leaves
 * some sectors new and some old, as a power cut during a sync does.
 */
#define _GNU_SOURCE
#include <dirent.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/syscall.h>
#include <unistd.h>

enum { CHUNK = 1 << 16 };

static void require(int holds, const char *what) {
    if (!holds) {
        perror(what);
        abort();
    }
}

static char *on_disk(char *path, ino_t inode, const char *suffix) {
    snprintf(path, PATH_MAX, "%s/%lu.%s", getenv("POWER_CUT_DISK"), inode, suffix);
    return path;
}

static void keep_bytes(int fd, const char *self, ino_t inode) {
    char path[PATH_MAX], now[CHUNK], kept[CHUNK];
    linkat(AT_FDCWD, self, AT_FDCWD, on_disk(path, inode, "link"), AT_SYMLINK_FOLLOW);
    /* Closing a second descriptor would release SQLite's locks, so one is opened only where the first cannot be read. */
    int source = (fcntl(fd, F_GETFL) & O_ACCMODE) == O_WRONLY ? open(self, O_RDONLY | O_CLOEXEC) : fd;
    int copy = open(on_disk(path, inode, "bytes"), O_RDWR | O_CREAT | O_CLOEXEC, 0600);
    require(source >= 0 && copy >= 0, "power cut: open");
    off_t at = 0;
    for (ssize_t count; (count = pread(source, now, CHUNK, at)) > 0; at += count)
        if (pread(copy, kept, count, at) != count || memcmp(now, kept, count))
            require(pwrite(copy, now, count, at) == count, "power cut: write");
    require(ftruncate(copy, at) == 0, "power cut: truncate");
    close(copy);
    if (source != fd)
        close(source);
}

static void keep_names(const char *self, ino_t inode) {
    char path[PATH_MAX], draft[PATH_MAX];
    DIR *folder = opendir(self);
    FILE *names = fopen(on_disk(draft, gettid(), "draft"), "we");
    require(folder && names, "power cut: list");
    struct stat status;
    for (struct dirent *entry; (entry = readdir(folder));) {
        const char *name = entry->d_name;
        if (!strcmp(name, ".") || !strcmp(name, "..") || fstatat(dirfd(folder), name, &status, 0))
            continue;
        linkat(dirfd(folder), name, AT_FDCWD, on_disk(path, status.st_ino, "link"), 0);
        fprintf(names, "%lu %s\n", status.st_ino, name);
    }
    closedir(folder);
    require(fclose(names) == 0 && rename(draft, on_disk(path, inode, "names")) == 0, "power cut: rename");
}

static int synced(long call, int fd) {
    char self[32], target[PATH_MAX] = "";
    const char *watched = getenv("POWER_CUT_FOLDER");
    struct stat status;
    /* The real sync comes first, so that a cut during its wait finds nothing kept. */
    if (syscall(call, fd))
        return -1;
    snprintf(self, sizeof self, "/proc/self/fd/%d", fd);
    if (readlink(self, target, PATH_MAX - 1) < 0 || strncmp(target, watched, strlen(watched)) || fstat(fd, &status))
        return 0;
    if (S_ISDIR(status.st_mode))
        keep_names(self, status.st_ino);
    else if (status.st_nlink)
        keep_bytes(fd, self, status.st_ino);
    return 0;
}

int fsync(int fd) { return synced(SYS_fsync, fd); }

int fdatasync(int fd) { return synced(SYS_fdatasync, fd); }
