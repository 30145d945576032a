/* What kind of file system a file is on, and how full that is. POSIX has no call for the first,
 * and its statvfs counts blocks in 32 bits on macOS. */
#include "platform.h"

#ifdef __APPLE__

#include <sys/mount.h>

int odb_is_networked(int fd)
{
    struct statfs about;
    return !fstatfs(fd, &about) && !(about.f_flags & MNT_LOCAL);
}

const char *odb_shared_folder_kind(int fd)
{
    struct statfs about;
    if (fstatfs(fd, &about))
        return NULL;
    const char *type = about.f_fstypename;
    return strcasestr(type, "fuse") || strcasestr(type, "virtio") ? "FUSE or virtiofs" : NULL;
}

#else

#include <sys/vfs.h>

static uint32_t magic_number(int fd)
{
    struct statfs about;
    return fstatfs(fd, &about) ? 0 : (uint32_t)about.f_type;
}

int odb_is_networked(int fd)
{
    /* NFS, SMB, CIFS, SMB2, Ceph, AFS (two numbers), Coda and Lustre. */
    static const uint32_t kinds[] = {0x6969,     0x517B,     0xFF534D42, 0xFE534D42, 0x00C36400,
                                     0x5346414F, 0x6B414653, 0x73757245, 0x0BD00BD0};
    uint32_t kind = magic_number(fd);
    for (size_t i = 0; i < sizeof kinds / sizeof *kinds; i++)
        if (kind == kinds[i])
            return 1;
    return 0;
}

const char *odb_shared_folder_kind(int fd)
{
    switch (magic_number(fd)) {
    case 0x01021997: return "9p";
    case 0x65735546: return "FUSE or virtiofs";
    case 0x786F4256: return "vboxsf, which ignores flushes";
    default: return NULL;
    }
}

#endif

/* UINT64_MAX if the file system does not say. */
uint64_t odb_free_space(int fd)
{
    struct statfs about;
    if (fstatfs(fd, &about) || !about.f_blocks)
        return UINT64_MAX;
    return (uint64_t)about.f_bavail * (uint64_t)about.f_bsize;
}
