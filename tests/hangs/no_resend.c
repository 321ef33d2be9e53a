/* Preloaded, it refuses FUSE_NOTIFY_RESEND as Linux did before 6.9. */
#include <errno.h>
#include <linux/fuse.h>
#include <string.h>
#include <sys/syscall.h>
#include <unistd.h>

ssize_t write(int fd, const void *buf, size_t n)
{
	const struct fuse_out_header resend = {.len = sizeof resend, .error = 7};
	if (n == sizeof resend && memcmp(buf, &resend, n) == 0) {
		errno = EINVAL;
		return -1;
	}
	return syscall(SYS_write, fd, buf, n);
}
