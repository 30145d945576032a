/* Giving a file the access list of another, for which each system has its own calls. A file whose
 * model has none loses the one that its directory handed down. */
#include "platform.h"

#ifdef __APPLE__

#include <sys/acl.h>

void odb_copy_access_list(int source, int target)
{
    acl_t list = acl_get_fd_np(source, ACL_TYPE_EXTENDED);
    if (!list && !(list = acl_init(0)))
        return;
    acl_set_fd_np(target, list, ACL_TYPE_EXTENDED);
    acl_free(list);
}

#else

#include <sys/xattr.h>

void odb_copy_access_list(int source, int target)
{
    static const char name[] = "system.posix_acl_access";
    enum { LARGEST_ATTRIBUTE = 64 << 10 };
    char *list = malloc(LARGEST_ATTRIBUTE);
    ssize_t size = list ? fgetxattr(source, name, list, LARGEST_ATTRIBUTE) : -1;
    if (size < 0 || fsetxattr(target, name, list, (size_t)size, 0))
        fremovexattr(target, name);
    free(list);
}

#endif
