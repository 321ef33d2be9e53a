/* Reading the time zone and OpenSSL's configuration before a mount covers them. */
#include "fs/cli/mount/system_files.h"

#include <openssl/sha.h>
#include <stdlib.h>
#include <time.h>

#include "fs/cli/common/mount_find.h"
#include "store/base/bytes.h"

#define LOCAL_ZONE "/etc/localtime"

/* Whether the file, or the one that it is a symlink to, lies in the mount. */
static bool is_covered(const char *path, const char *mountpoint)
{
	char resolved[PATH_MAX];
	return path_is_within(path, mountpoint) ||
	       (path_resolve(path, resolved) == OK && path_is_within(resolved, mountpoint));
}

enum error system_files_preload(const char *mountpoint)
{
	/* Without TZ, glibc looks at the file in each call of tzset and mktime. */
	if (is_covered(LOCAL_ZONE, mountpoint) && setenv("TZ", ":" LOCAL_ZONE, 0) != 0)
		return ERR_NO_MEMORY;
	tzset();
	/* OpenSSL reads its configuration, and loads its providers, for the first digest. */
	static const char *const openssl_files[] = {"/etc/ssl/openssl.cnf",
						    "/usr/lib/ssl/openssl.cnf"};
	uint8_t digest[SHA256_DIGEST_LENGTH];
	for (size_t i = 0; i < COUNT_OF(openssl_files); i++)
		if (is_covered(openssl_files[i], mountpoint))
			(void)SHA256((const uint8_t *)"", 0, digest);
	return OK;
}
