/* The password for a cluster, and what an editor or a shell may have added to it. */
#include "mvcc/etcd/client/password.h"

#include <stdio.h>
#include <stdlib.h>

#include "store/base/bytes.h"

#define BYTE_ORDER_MARK BYTES("\xef\xbb\xbf")

static bool has_suffix(struct bytes text, struct bytes suffix)
{
	return text.size >= suffix.size &&
	       bytes_equal(bytes_after(text, text.size - suffix.size), suffix);
}

static const char *warning_for(struct bytes text)
{
	static const struct {
		const char *mark;
		const char *at_end;
		const char *at_start;
	} mistakes[] = {
#define MISTAKE(mark, name) {mark, "ends with " name, "starts with " name}
		MISTAKE(" ", "a space"),
		MISTAKE("\t", "a tab"),
		MISTAKE("\r", "a carriage return"),
		MISTAKE("\n", "a newline"),
		MISTAKE("\x1a", "a Ctrl-Z"),
		MISTAKE("\xc2\xa0", "a no-break space"),
		MISTAKE("\xe2\x80\x8b", "a zero-width space"),
		MISTAKE("\xef\xbb\xbf", "a byte-order mark"),
		MISTAKE("\"", "a quote"),
		MISTAKE("'", "a quote"),
#undef MISTAKE
	};
	for (size_t i = 0; i < COUNT_OF(mistakes); i++) {
		if (has_suffix(text, bytes_of_string(mistakes[i].mark)))
			return mistakes[i].at_end;
		if (bytes_has_prefix(text, bytes_of_string(mistakes[i].mark)))
			return mistakes[i].at_start;
	}
	for (size_t i = 0; i < text.size; i++)
		if (text.data[i] >= 0x80)
			return "is not ASCII, so check that its encoding is UTF-8";
	return NULL;
}

static enum error set_text(struct bytes text, struct password *password)
{
	if (text.size > PASSWORD_SIZE_MAX)
		return fail(ERR_INVALID, "the password is over %d bytes", PASSWORD_SIZE_MAX);
	memcpy(password->text, text.data, text.size);
	password->text[text.size] = '\0';
	password->warning = warning_for(text);
	return OK;
}

static enum error take_first_line(struct bytes text, const char *path, struct password *password)
{
	const size_t nul = bytes_find(text, '\0');
	if (bytes_has_prefix(text, BYTES("\xff\xfe")) ||
	    bytes_has_prefix(text, BYTES("\xfe\xff")) || (nul < 2 && nul + 1 < text.size))
		return fail(ERR_INVALID, "the password file %s looks like UTF-16; save it as UTF-8",
			    path);
	text.size = nul;
	text.size = bytes_find(text, '\n');
	text.size = bytes_find(text, '\r');
	if (bytes_has_prefix(text, BYTE_ORDER_MARK))
		text = bytes_after(text, BYTE_ORDER_MARK.size);
	if (text.size == 0)
		return fail(ERR_INVALID, "the first line of the password file %s is empty", path);
	return set_text(text, password);
}

/* Stops at the end of the first line, since the file may be a pipe that stays open. */
static enum error read_file(const char *path, struct password *password)
{
	FILE *file = fopen(path, "re");
	if (file == NULL)
		return fail_errno("cannot read the password file %s", path);
	uint8_t line[PASSWORD_SIZE_MAX + 8];
	size_t size = 0;
	for (int byte = 0; size < sizeof line && byte != '\n' && (byte = getc(file)) != EOF;)
		line[size++] = (uint8_t)byte;
	const enum error error = ferror(file)
					 ? fail_errno("cannot read the password file %s", path)
					 : take_first_line(bytes_of(line, size), path, password);
	(void)fclose(file);
	explicit_bzero(line, sizeof line);
	return error;
}

enum error password_load(const char *given, struct password *password)
{
	const char *text = given != NULL ? given : getenv(PASSWORD_VARIABLE);
	password->source = PASSWORD_VARIABLE;
	if (text != NULL && *text != '\0')
		return set_text(bytes_of_string(text), password);
	const char *path = getenv(PASSWORD_FILE_VARIABLE);
	password->source = "the password file";
	if (path != NULL && *path != '\0')
		return read_file(path, password);
	return fail(ERR_INVALID, "--user needs a password; set " PASSWORD_VARIABLE
				 ", or name a file in " PASSWORD_FILE_VARIABLE);
}

enum error password_explain(const struct password *password, enum error refusal)
{
	if (password->warning == NULL)
		return refusal;
	char message[512];
	(void)snprintf(message, sizeof message, "%s", error_message(refusal));
	return fail(refusal, "%s; the password in %s %s", message, password->source,
		    password->warning);
}
