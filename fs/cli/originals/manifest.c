/* The file `originals`: sorted rows, the directory's path, the prefix, and a trailer. */
#include "fs/cli/originals/manifest.h"

#include <errno.h>
#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include "store/base/hash_table.h"
#include "store/disk/file.h"

#define FILE_MANIFEST "originals"
#define FILE_MANIFEST_NEW "originals.new"
#define MAGIC UINT64_C(0x72657666736f7231)

/* All numbers are in the machine's byte order, as those of LMDB are. */
struct manifest_row {
	uint64_t path;
	uint64_t status;
};

struct trailer {
	uint64_t magic;
	uint64_t stage;
	int64_t revision;
	uint64_t entries;
	uint64_t row_count;
	uint64_t directory_size;
	uint64_t prefix_size;
	uint64_t checksum;
};

static uint64_t checksum_of(struct bytes rows, const struct manifest_head *head,
			    const struct trailer *trailer)
{
	uint64_t sum = hash_bytes(rows, 0);
	sum = hash_bytes(head->directory, sum);
	sum = hash_bytes(head->prefix, sum);
	return hash_bytes(bytes_of(trailer, offsetof(struct trailer, checksum)), sum);
}

static bool parse(struct bytes file, struct manifest *manifest)
{
	struct trailer trailer;
	const size_t body = file.size - sizeof trailer;
	memcpy(&trailer, file.data + body, sizeof trailer);
	if (trailer.magic != MAGIC || trailer.stage > STAGE_EJECTED ||
	    trailer.row_count > body / sizeof(struct manifest_row))
		return false;
	const struct bytes rows =
		bytes_of(file.data, trailer.row_count * sizeof(struct manifest_row));
	if (trailer.directory_size > body - rows.size ||
	    trailer.prefix_size != body - rows.size - trailer.directory_size)
		return false;
	const uint8_t *directory = file.data + rows.size;
	const struct manifest_head head = {
		(enum adoption_stage)trailer.stage, trailer.revision, trailer.entries,
		bytes_of(directory, trailer.directory_size),
		bytes_of(directory + trailer.directory_size, trailer.prefix_size)};
	if (checksum_of(rows, &head, &trailer) != trailer.checksum)
		return false;
	*manifest = (struct manifest){head, (const void *)rows.data, trailer.row_count, file.size};
	return true;
}

static enum error map_file(int file, struct manifest *manifest)
{
	uint64_t size;
	TRY(file_size(file, FILE_MANIFEST, &size));
	if (size < sizeof(struct trailer))
		return OK;
	void *mapped = mmap(NULL, size, PROT_READ, MAP_SHARED, file, 0);
	if (mapped == MAP_FAILED)
		return fail_errno("cannot read the store's file `" FILE_MANIFEST "`");
	if (!parse(bytes_of(mapped, size), manifest))
		(void)munmap(mapped, size);
	return OK;
}

enum error manifest_load(const char *store, struct manifest *manifest)
{
	*manifest = (struct manifest){0};
	const int directory = open(store, O_PATH | O_DIRECTORY | O_CLOEXEC);
	const int file = directory >= 0
				 ? original_open(directory, FILE_MANIFEST, O_RDONLY | O_NONBLOCK)
				 : -1;
	const enum error error = file >= 0 ? map_file(file, manifest)
				 : original_is_gone(errno)
					 ? OK
					 : fail_errno("cannot open %s/" FILE_MANIFEST, store);
	file_close(file);
	file_close(directory);
	return error;
}

void manifest_free(struct manifest *manifest)
{
	if (manifest->rows != NULL)
		(void)munmap((void *)manifest->rows, manifest->mapped_size);
	*manifest = (struct manifest){0};
}

bool manifest_is_of(const struct manifest *manifest, const char *directory, struct bytes prefix)
{
	return bytes_equal(manifest->head.directory, bytes_of_string(directory)) &&
	       bytes_equal(manifest->head.prefix, prefix);
}

static struct manifest_row row_of(const struct original *original, enum status_match match)
{
	const struct stat *status = &original->status;
	const struct timespec ctime = match == MATCH_EXACT ? status->st_ctim : (struct timespec){0};
	const int64_t fields[] = {status->st_mode, status->st_uid,	   status->st_gid,
				  status->st_size, status->st_mtim.tv_sec, status->st_mtim.tv_nsec,
				  ctime.tv_sec,	   ctime.tv_nsec,	   (int64_t)status->st_ino};
	return (struct manifest_row){hash_bytes(original->path, S_ISDIR(status->st_mode)),
				     hash_bytes(bytes_of(fields, sizeof fields), match)};
}

/* The position of the first row whose path is not below `path`. */
static size_t search(const struct manifest *manifest, uint64_t path)
{
	size_t low = 0;
	for (size_t high = manifest->row_count; low < high;) {
		const size_t middle = low + (high - low) / 2;
		if (manifest->rows[middle].path < path)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool manifest_has_path(const struct manifest *manifest, struct bytes path, bool is_directory)
{
	const uint64_t hash = hash_bytes(path, is_directory);
	const size_t at = search(manifest, hash);
	return at < manifest->row_count && manifest->rows[at].path == hash;
}

bool manifest_has(const struct manifest *manifest, const struct original *original,
		  enum status_match match)
{
	const struct manifest_row row = row_of(original, match);
	for (size_t at = search(manifest, row.path);
	     at < manifest->row_count && manifest->rows[at].path == row.path; at++)
		if (manifest->rows[at].status == row.status)
			return true;
	return false;
}

bool manifest_vouches_for(const struct manifest *manifest, const struct original *original)
{
	return manifest_has(manifest, original, MATCH_EXACT) ||
	       manifest_has(manifest, original, MATCH_BUT_CTIME);
}

static enum error fail_to_write(void)
{
	return fail_errno("cannot write the store's file `" FILE_MANIFEST "`");
}

enum error manifest_begin(const char *store, struct manifest_writer *writer)
{
	const int directory = open(store, O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (directory < 0)
		return fail_to_write();
	(void)unlinkat(directory, FILE_MANIFEST_NEW, 0);
	const int file =
		openat(directory, FILE_MANIFEST_NEW, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	*writer = (struct manifest_writer){file >= 0 ? fdopen(file, "w") : NULL, directory, 0};
	if (writer->file != NULL)
		return OK;
	const enum error error = fail_to_write();
	file_close(file);
	file_close(directory);
	return error;
}

static enum error append(struct manifest_writer *writer, struct bytes bytes)
{
	return bytes.size == 0 || fwrite(bytes.data, bytes.size, 1, writer->file) == 1
		       ? OK
		       : fail_to_write();
}

enum error manifest_add(struct manifest_writer *writer, const struct original *original,
			enum status_match match)
{
	const struct manifest_row row = row_of(original, match);
	writer->row_count++;
	return append(writer, bytes_of(&row, sizeof row));
}

static struct bytes bytes_of_rows(const struct manifest *manifest)
{
	return bytes_of(manifest->rows, manifest->row_count * sizeof *manifest->rows);
}

enum error manifest_add_all(struct manifest_writer *writer, const struct manifest *manifest)
{
	writer->row_count += manifest->row_count;
	return append(writer, bytes_of_rows(manifest));
}

/* A radix sort in place, from `bit` down. qsort would allocate a copy of all the rows. */
static void sort_rows(struct manifest_row *rows, size_t count, uint64_t bit)
{
	if (count < 2 || bit == 0)
		return;
	size_t zeros = 0;
	for (size_t i = 0; i < count; i++) {
		const struct manifest_row row = rows[i];
		rows[i] = rows[zeros];
		rows[zeros] = row;
		zeros += (row.path & bit) == 0;
	}
	sort_rows(rows, zeros, bit >> 1);
	sort_rows(rows + zeros, count - zeros, bit >> 1);
}

enum error manifest_sort(struct manifest_writer *writer, struct manifest *sorted)
{
	const size_t size = writer->row_count * sizeof(struct manifest_row);
	*sorted = (struct manifest){0};
	if (size == 0)
		return OK;
	if (fflush(writer->file) != 0)
		return fail_to_write();
	struct manifest_row *rows =
		mmap(NULL, size, PROT_READ | PROT_WRITE, MAP_SHARED, fileno(writer->file), 0);
	if (rows == MAP_FAILED)
		return fail_to_write();
	sort_rows(rows, writer->row_count, UINT64_C(1) << 63);
	*sorted = (struct manifest){
		.rows = rows, .row_count = writer->row_count, .mapped_size = size};
	return OK;
}

enum error manifest_commit(struct manifest_writer *writer, const struct manifest *sorted,
			   const struct manifest_head *head)
{
	struct trailer trailer = {MAGIC,
				  head->stage,
				  head->revision,
				  head->entries,
				  sorted->row_count,
				  head->directory.size,
				  head->prefix.size,
				  0};
	trailer.checksum = checksum_of(bytes_of_rows(sorted), head, &trailer);
	TRY(append(writer, head->directory));
	TRY(append(writer, head->prefix));
	TRY(append(writer, bytes_of(&trailer, sizeof trailer)));
	if (fflush(writer->file) != 0 || fsync(fileno(writer->file)) != 0 ||
	    renameat(writer->store, FILE_MANIFEST_NEW, writer->store, FILE_MANIFEST) != 0 ||
	    fsync(writer->store) != 0)
		return fail_to_write();
	return OK;
}

void manifest_end(struct manifest_writer *writer)
{
	if (writer->file == NULL)
		return;
	(void)fclose(writer->file);
	(void)unlinkat(writer->store, FILE_MANIFEST_NEW, 0);
	file_close(writer->store);
	*writer = (struct manifest_writer){0};
}
