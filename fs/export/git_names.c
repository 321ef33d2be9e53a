/* The rules are those of is_hfs_dotgit, is_ntfs_dotgit and their relatives in git. */
#include "fs/export/git_names.h"

#include <string.h>

#include "fs/text/limits.h"

/* The size of the character at the front if it is one that HFS+ ignores, else 0. */
static size_t ignored_size(struct bytes text)
{
	if (bytes_has_prefix(text, BYTES("\xef\xbb\xbf")))
		return 3;
	if (text.size < 3 || text.data[0] != 0xe2)
		return 0;
	const uint8_t last = text.data[2];
	if (text.data[1] == 0x80)
		return (last >= 0x8c && last <= 0x8f) || (last >= 0xaa && last <= 0xae) ? 3 : 0;
	return text.data[1] == 0x81 && last >= 0xaa && last <= 0xaf ? 3 : 0;
}

/* The size of the well-formed UTF-8 character at the front, or 0. */
static size_t character_size(struct bytes text)
{
	const uint8_t first = text.data[0];
	if (first < 0x80)
		return 1;
	const size_t size = first < 0xe0 ? 2 : first < 0xf0 ? 3 : 4;
	if (first < 0xc2 || first > 0xf4 || text.size < size)
		return 0;
	uint32_t code = first & (0x7fU >> size);
	for (size_t i = 1; i < size; i++) {
		if ((text.data[i] & 0xc0) != 0x80)
			return 0;
		code = code << 6 | (text.data[i] & 0x3fU);
	}
	if (size == 3 && (code < 0x800 || (code >= 0xd800 && code <= 0xdfff) || code >= 0xfffe))
		return 0;
	return size == 4 && (code < 0x10000 || code > 0x10ffff) ? 0 : size;
}

/*
 * The name as Windows or macOS would read it: in lower case, without what they ignore, and up to a
 * colon. Git also ends it at a byte that is not UTF-8.
 */
static void fold(struct bytes name, char folded[NAME_SIZE_MAX + 1])
{
	size_t size = 0;
	while (name.size > 0 && name.data[0] != ':' && character_size(name) > 0 &&
	       size < NAME_SIZE_MAX) {
		const uint8_t byte = name.data[0];
		if (ignored_size(name) == 0)
			folded[size++] =
				(char)(byte >= 'A' && byte <= 'Z' ? byte - 'A' + 'a' : byte);
		name = bytes_after(name, character_size(name));
	}
	while (size > 0 && (folded[size - 1] == '.' || folded[size - 1] == ' '))
		size--;
	folded[size] = '\0';
}

/* Whether it is a name of eight letters that Windows may make: some of `stem`, ~ and a number. */
static bool is_short_name(const char *name, const char *stem)
{
	const size_t size = strcspn(name, "~");
	return strlen(name) == 8 && size <= 6 && strncmp(name, stem, size) == 0 &&
	       name[size + 1] != '0' && strspn(name + size + 1, "0123456789") == 7 - size;
}

static bool allows_name(struct bytes name, bool is_regular)
{
	static const char *const stems[] = {"gitmod", "gi7eba", "gitatt", "gi7d29"};
	char folded[NAME_SIZE_MAX + 1];
	fold(name, folded);
	if (strcmp(folded, ".git") == 0 || strcmp(folded, "git~1") == 0)
		return false;
	bool is_read_by_git =
		strcmp(folded, ".gitmodules") == 0 || strcmp(folded, ".gitattributes") == 0;
	for (size_t i = 0; i < COUNT_OF(stems); i++)
		is_read_by_git |= is_short_name(folded, stems[i]);
	return is_regular || !is_read_by_git;
}

bool git_allows_path(struct bytes path, bool is_symlink)
{
	size_t start = 0;
	for (size_t end = 0; end <= path.size; end++) {
		if (end < path.size && path.data[end] != '/' && path.data[end] != '\\')
			continue;
		const struct bytes rest = bytes_after(path, start);
		const bool is_last = bytes_find(rest, '/') == rest.size;
		if (!allows_name(bytes_of(rest.data, end - start), is_last && !is_symlink))
			return false;
		start = end + 1;
	}
	return true;
}

void git_quote_path(struct bytes path, struct buffer *out)
{
	buffer_append_byte(out, '"');
	for (size_t i = 0; i < path.size; i++) {
		const uint8_t byte = path.data[i];
		if (byte < ' ' || byte >= 0x7f || byte == '"' || byte == '\\')
			buffer_printf(out, "\\%03o", byte);
		else
			buffer_append_byte(out, byte);
	}
	buffer_append_byte(out, '"');
}
