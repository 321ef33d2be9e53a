/*
 * nullfs: one flat directory held in memory, with no history, no disk and no locks. It sends the
 * kernel as few round trips as a file system that sees every open and last close can, so its fsload
 * figures are the limit for a FUSE daemon on a machine. A yardstick, not a model to copy: it knows
 * fsload's names alone.
 *
 * nullfs MOUNTPOINT [SPIN_MICROSECONDS] &
 *
 * With SPIN it polls /dev/fuse that long after a request before it sleeps.
 */
#include <err.h>
#include <errno.h>
#include <fcntl.h>
#include <fuse_lowlevel.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

#define MAX_FILES 2000000
#define FOREVER 1e6
#define FIRST_INO 2

static struct file {
	char *data;
	size_t size;
	int exists;
} files[MAX_FILES];
static long high_water;

static long slot_of(const char *name)
{
	long i = name[0] == 'k' ? atol(name + 1) : -1;
	return i < MAX_FILES ? i : -1;
}

static struct fuse_entry_param entry(fuse_ino_t ino)
{
	struct fuse_entry_param e = {.ino = ino, .attr_timeout = FOREVER, .entry_timeout = FOREVER};
	e.attr.st_ino = ino;
	e.attr.st_nlink = 1;
	e.attr.st_mode = ino == FUSE_ROOT_ID ? S_IFDIR | 0755 : S_IFREG | 0644;
	if (ino >= FIRST_INO)
		e.attr.st_size = (off_t)files[ino - FIRST_INO].size;
	return e;
}

static void on_init(void *unused, struct fuse_conn_info *conn)
{
	(void)unused;
	conn->want &= ~(unsigned)(FUSE_CAP_AUTO_INVAL_DATA | FUSE_CAP_READDIRPLUS_AUTO);
}

static void on_lookup(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	(void)parent;
	long i = slot_of(name);
	struct fuse_entry_param e =
		entry(i >= 0 && files[i].exists ? (fuse_ino_t)i + FIRST_INO : 0);
	fuse_reply_entry(req, &e);
}

static void on_getattr(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	(void)fi;
	struct fuse_entry_param e = entry(ino);
	fuse_reply_attr(req, &e.attr, FOREVER);
}

static void on_create(fuse_req_t req, fuse_ino_t parent, const char *name, mode_t mode,
		      struct fuse_file_info *fi)
{
	(void)parent, (void)mode;
	long i = slot_of(name);
	if (i < 0) {
		fuse_reply_err(req, EINVAL);
		return;
	}
	files[i].exists = 1, files[i].size = 0;
	if (i >= high_water)
		high_water = i + 1;
	struct fuse_entry_param e = entry((fuse_ino_t)i + FIRST_INO);
	fi->keep_cache = 1;
	fuse_reply_create(req, &e, fi);
}

static void on_open(fuse_req_t req, fuse_ino_t ino, struct fuse_file_info *fi)
{
	if (fi->flags & O_TRUNC)
		files[ino - FIRST_INO].size = 0;
	fi->keep_cache = 1;
	fuse_reply_open(req, fi);
}

static void on_write(fuse_req_t req, fuse_ino_t ino, const char *buf, size_t n, off_t off,
		     struct fuse_file_info *fi)
{
	(void)fi;
	struct file *f = &files[ino - FIRST_INO];
	if ((size_t)off + n > f->size && !(f->data = realloc(f->data, f->size = (size_t)off + n)))
		err(1, "realloc");
	memcpy(f->data + off, buf, n);
	fuse_reply_write(req, n);
}

static void on_read(fuse_req_t req, fuse_ino_t ino, size_t n, off_t off, struct fuse_file_info *fi)
{
	(void)fi;
	struct file *f = &files[ino - FIRST_INO];
	size_t left = (size_t)off < f->size ? f->size - (size_t)off : 0;
	fuse_reply_buf(req, f->data + off, n < left ? n : left);
}

static void on_unlink(fuse_req_t req, fuse_ino_t parent, const char *name)
{
	(void)parent;
	files[slot_of(name)].exists = 0;
	fuse_reply_err(req, 0);
}

static void on_readdirplus(fuse_req_t req, fuse_ino_t ino, size_t size, off_t off,
			   struct fuse_file_info *fi)
{
	(void)ino, (void)fi;
	char *buf = malloc(size), name[32];
	size_t used = 0;
	for (long i = off; buf && i < high_water; i++) {
		if (!files[i].exists)
			continue;
		snprintf(name, sizeof name, "k%07ld", i);
		struct fuse_entry_param e = entry((fuse_ino_t)i + FIRST_INO);
		size_t n = fuse_add_direntry_plus(req, buf + used, size - used, name, &e, i + 1);
		if (n > size - used)
			break;
		used += n;
	}
	fuse_reply_buf(req, buf, used);
	free(buf);
}

static double now_us(void)
{
	struct timespec t;
	clock_gettime(CLOCK_MONOTONIC, &t);
	return (double)t.tv_sec * 1e6 + (double)t.tv_nsec / 1e3;
}

int main(int argc, char **argv)
{
	static const struct fuse_lowlevel_ops ops = {
		.init = on_init,
		.lookup = on_lookup,
		.getattr = on_getattr,
		.create = on_create,
		.open = on_open,
		.write = on_write,
		.read = on_read,
		.unlink = on_unlink,
		.readdirplus = on_readdirplus,
	};
	if (argc < 2)
		errx(2, "usage: nullfs MOUNTPOINT [SPIN_MICROSECONDS]");
	double spin = argc > 2 ? atof(argv[2]) : 0;
	struct fuse_args args = FUSE_ARGS_INIT(1, argv);
	struct fuse_session *se = fuse_session_new(&args, &ops, sizeof ops, NULL);
	if (!se || fuse_session_mount(se, argv[1]))
		errx(1, "cannot mount %s", argv[1]);

	struct pollfd dev = {.fd = fuse_session_fd(se), .events = POLLIN};
	struct fuse_buf buf = {0};
	while (!fuse_session_exited(se)) {
		for (double until = now_us() + spin; now_us() < until && poll(&dev, 1, 0) == 0;)
			;
		int n = fuse_session_receive_buf(se, &buf);
		if (n > 0)
			fuse_session_process_buf(se, &buf);
		else if (n != -EINTR)
			break;
	}
	fuse_session_unmount(se);
	return 0;
}
