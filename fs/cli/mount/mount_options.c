/* The options of `revfs mount`, in their long form and as a -o list. */
#include "fs/cli/mount/mount_options.h"

#include <unistd.h>

#include "fs/cli/common/options.h"
#include "fs/cli/common/output.h"
#include "fs/cli/common/suggestion.h"
#include "fs/text/number.h"
#include "fs/text/revision.h"

/* The kernel enforces these. */
static const char *const kernel_options[] = {
	"suid",	   "nosuid",  "dev",	  "nodev",	"exec",	       "noexec",       "atime",
	"noatime", "dirsync", "context=", "fscontext=", "defcontext=", "rootcontext=",
};

/*
 * We ignore these. They are meant for mount(8) or systemd, or ask for the default, or tune access
 * times, which revfs does not keep.
 */
static const char *const ignored_options[] = {
	"defaults",
	"auto",
	"noauto",
	"nofail",
	"_netdev",
	"user",
	"nouser",
	"users",
	"owner",
	"group",
	"comment=",
	"x-",
	"X-",
	"rw",
	"async",
	"diratime",
	"nodiratime",
	"relatime",
	"norelatime",
	"strictatime",
	"nostrictatime",
	"lazytime",
	"nolazytime",
	"iversion",
	"noiversion",
	"silent",
	"loud",
	"nomand",
	"default_permissions",
	"nonempty",
};

struct parser {
	struct mount_options *options;
	const struct cli_option *table;
	size_t table_size;
	bool sloppy; /* ignore what is unknown */
	bool user_from_list;
	const char *prefix;
	const char *keep;
	const char *keep_revisions;
	const char *keep_periods[PERIOD_COUNT];
	const char *quota;
};

/* A name in the list that ends in = or - matches every item that starts with it. */
static bool is_among(const char *item, const char *const *names, size_t count)
{
	for (size_t i = 0; i < count; i++) {
		const size_t size = strlen(names[i]);
		const bool open_ended = names[i][size - 1] == '=' || names[i][size - 1] == '-';
		if (strncmp(item, names[i], size + !open_ended) == 0)
			return true;
	}
	return false;
}

static enum error add_to_list(void *list, const char *item)
{
	struct buffer *buffer = list;
	buffer_printf(buffer, "%s%s", buffer->size > 0 ? "," : "", item);
	return buffer_status(buffer);
}

enum error mount_options_list(struct mount_options *options, const char *item)
{
	return add_to_list(&options->list, item);
}

static enum error add_kernel_option(struct mount_options *options, const char *item)
{
	TRY(add_to_list(&options->kernel_options, item));
	options->fs.kernel_options = buffer_string(&options->kernel_options);
	TRY(buffer_status(&options->kernel_options));
	return mount_options_list(options, item);
}

static struct bytes without_no(struct bytes name)
{
	return bytes_has_prefix(name, BYTES("no")) ? bytes_after(name, 2) : name;
}

enum error mount_options_default_to(struct mount_options *options, const char *name)
{
	for (struct bytes rest = buffer_bytes(&options->kernel_options); rest.size > 0;) {
		const struct bytes item = bytes_of(rest.data, bytes_find(rest, ','));
		if (bytes_equal(without_no(item), without_no(bytes_of_string(name))))
			return OK;
		rest = bytes_after(rest, item.size + (item.size < rest.size));
	}
	return add_kernel_option(options, name);
}

static enum error set_option(const struct cli_option *option, const char *value)
{
	if (option->flag != NULL) {
		*option->flag = true;
		return value == NULL ? OK : fail(ERR_INVALID, "-o %s takes no value", option->name);
	}
	if (value == NULL)
		return fail(ERR_INVALID, "-o %s needs a value", option->name);
	if (option->each != NULL)
		return option->each(option->context, value);
	*option->value = value;
	return OK;
}

static enum error take_item(struct parser *parser, char *item)
{
	struct mount_options *options = parser->options;
	if (item[0] == '\0')
		return OK;
	if (is_among(item, ignored_options, COUNT_OF(ignored_options)))
		return mount_options_list(options, item);
	if (is_among(item, kernel_options, COUNT_OF(kernel_options)))
		return add_kernel_option(options, item);
	if (strcmp(item, "remount") == 0)
		return fail(ERR_INVALID,
			    "a mount's options cannot change; unmount it and mount again");

	char *value = strchr(item, '=');
	if (value != NULL) {
		*value++ = '\0';
		const size_t size = strlen(value);
		if (size >= 2 && value[0] == '"' && value[size - 1] == '"') {
			value[size - 1] = '\0';
			value++;
		}
	}
	for (char *joint = item; (joint = strchr(joint, '_')) != NULL;)
		*joint = '-';
	const char *name = strcmp(item, "ro") == 0 ? "read-only" : item;
	parser->user_from_list |= strcmp(name, "user") == 0;

	struct suggestion suggestion = {.typed = name};
	for (size_t i = 0; i < parser->table_size; i++) {
		const struct cli_option *option = &parser->table[i];
		if (option->name == NULL)
			continue;
		if (strcmp(name, option->name) == 0)
			return set_option(option, value);
		suggestion_offer(&suggestion, option->name);
	}
	if (parser->sloppy)
		return OK;
	if (suggestion.best != NULL)
		return fail(ERR_INVALID, "unknown option -o %s (did you mean %s?)", name,
			    suggestion.best);
	return fail(ERR_INVALID, "unknown option -o %s", name);
}

/* A comma ends an item, except inside double quotes and between the URLs of etcd=. */
static size_t item_size(const char *item)
{
	bool quoted = false;
	size_t size = 0;
	for (; item[size] != '\0'; size++) {
		quoted ^= item[size] == '"';
		if (item[size] != ',' || quoted)
			continue;
		const char *next = item + size + 1;
		if (strncmp(item, "etcd=", strlen("etcd=")) != 0 ||
		    next[strcspn(next, ":=,")] != ':')
			break;
	}
	return size;
}

static enum error take_list(void *context, const char *list)
{
	/* The list is a word of the command line, which may be cut up in place. */
	for (char *item = (char *)list; *item != '\0';) {
		char *end = item + item_size(item);
		char *next = end + (*end == ',');
		*end = '\0';
		TRY(take_item(context, item));
		item = next;
	}
	return OK;
}

static enum error read_periods(const struct parser *parser, struct mvcc_config *mvcc)
{
	static const char *const names[PERIOD_COUNT] = {"--keep-hourly", "--keep-daily",
							"--keep-weekly", "--keep-monthly"};
	for (size_t i = 0; i < PERIOD_COUNT; i++) {
		if (parser->keep_periods[i] == NULL)
			continue;
		TRY(cli_number(names[i], parser->keep_periods[i], 0, INT32_MAX,
			       &mvcc->keep_periods[i]));
		if (parser->keep == NULL && parser->keep_revisions == NULL)
			return fail(ERR_INVALID,
				    "%s needs --keep too, such as --keep 1d, which says how long "
				    "every revision stays",
				    names[i]);
	}
	return OK;
}

static enum error read_numbers(const struct parser *parser, struct mvcc_config *mvcc)
{
	if (parser->keep != NULL) {
		TRY(error_context(duration_parse(bytes_of_string(parser->keep), &mvcc->keep_ms),
				  "--keep"));
		if (mvcc->keep_ms <= 0)
			return fail(ERR_INVALID, "--keep must be above 0; without it, all is kept");
	}
	if (parser->keep_revisions != NULL)
		TRY(cli_number("--keep-revisions", parser->keep_revisions, 1, INT64_MAX,
			       &mvcc->keep_revisions));
	if (parser->quota != NULL) {
		TRY(error_context(size_parse(bytes_of_string(parser->quota), &mvcc->store.quota),
				  "--quota"));
		if (mvcc->store.quota == 0)
			return fail(ERR_INVALID,
				    "--quota must be above 0; without it, there is none");
	}
	return OK;
}

static enum error read_prefix(const char *typed, struct mount_options *options)
{
	struct buffer *prefix = &options->prefix;
	buffer_append(prefix, bytes_of_string(typed));
	if (prefix->size > 0 && !bytes_ends_with(buffer_bytes(prefix), '/'))
		buffer_append_byte(prefix, '/');
	if (prefix->size >= KEY_SIZE_MAX)
		return fail(ERR_INVALID, "--prefix must be shorter than %d bytes", KEY_SIZE_MAX);
	options->fs.prefix = options->cluster.prefix = buffer_bytes(prefix);
	return buffer_status(prefix);
}

static enum error read_cluster(const struct parser *parser, struct mount_options *options)
{
	struct cluster_config *cluster = &options->cluster;
	cluster->read_only = options->fs.read_only;
	if (options->endpoints.data != NULL) {
		cluster->endpoints = buffer_string(&options->endpoints);
		return buffer_status(&options->endpoints);
	}
	/* mount(8) adds user=NAME to record who mounted. */
	if (parser->user_from_list)
		cluster->user = NULL;
	const char *stray = cluster->cacert != NULL ? "cacert"
			    : cluster->cert != NULL ? "cert"
			    : cluster->key != NULL  ? "key"
			    : cluster->user != NULL ? "user"
						    : NULL;
	return stray == NULL ? OK : fail(ERR_INVALID, "--%s needs --etcd", stray);
}

/* The daemon leaves the working directory, where the command may name its files. */
static enum error read_textconv(struct mount_options *options)
{
	struct textconv *textconv = &options->fs.textconv;
	if (textconv->command == NULL)
		return OK;
	textconv->directory = getcwd(options->directory, sizeof options->directory);
	return textconv_check_command(textconv->command);
}

static enum error list_given(const struct parser *parser, struct mount_options *options)
{
	for (size_t i = 0; i < parser->table_size; i++) {
		const struct cli_option *option = &parser->table[i];
		if (option->flag != NULL && *option->flag && option->flag != &options->foreground &&
		    option->name != NULL)
			TRY(mount_options_list(options, option->name));
		if (option->value == NULL || *option->value == NULL || option->name == NULL)
			continue;
		const char *quote = strchr(*option->value, ',') != NULL ? "\"" : "";
		TRY(mount_options_list(options, option->name));
		buffer_printf(&options->list, "=%s%s%s", quote, *option->value, quote);
	}
	return buffer_status(&options->list);
}

static enum error read_values(const struct parser *parser, struct mount_options *options)
{
	TRY(list_given(parser, options));
	if (options->fs.share_history && !options->fs.allow_other)
		return fail(ERR_INVALID, "--share-history needs --allow-other");
	/* An ACL that kept a user out of a file has to keep them out of its past too. */
	options->fs.acl |= options->fs.share_history;
	options->fs.xattr |= options->fs.acl;
	if (options->revision != NULL) {
		struct revision_spec spec;
		TRY(error_context(revision_parse(bytes_of_string(options->revision), &spec),
				  "--rev"));
		options->fs.read_only = true;
	}
	options->mvcc.read_only = options->fs.read_only;
	TRY(read_textconv(options));
	TRY(read_numbers(parser, &options->mvcc));
	TRY(read_periods(parser, &options->mvcc));
	TRY(read_prefix(parser->prefix != NULL ? parser->prefix : "/", options));
	return read_cluster(parser, options);
}

int mount_options_parse(struct arguments *arguments, enum mount_syntax syntax,
			struct mount_options *options)
{
	struct parser parser = {.options = options};
	const bool for_mount_8 = syntax == SYNTAX_MOUNT_8;
	bool ignored_flag;
	const char *ignored_value;
	struct cli_option table[] = {
		{"foreground", for_mount_8 ? '\0' : 'f', .flag = &options->foreground},
		{"read-only", 'r', .flag = &options->fs.read_only},
		{"rev", .value = &options->revision, .is_revision = true},
		{"prefix", .value = &parser.prefix},
		{"sync", .flag = &options->fs.sync},
		{"allow-other", .flag = &options->fs.allow_other},
		{"share-history", .flag = &options->fs.share_history},
		{"show-special", .flag = &options->fs.show_special},
		{"inotify", .flag = &options->fs.inotify},
		{"xattr", .flag = &options->fs.xattr},
		{"acl", .flag = &options->fs.acl},
		{"textconv", .value = &options->fs.textconv.command},
		{"keep", .value = &parser.keep},
		{"keep-revisions", .value = &parser.keep_revisions},
		{"keep-hourly", .value = &parser.keep_periods[PERIOD_HOUR]},
		{"keep-daily", .value = &parser.keep_periods[PERIOD_DAY]},
		{"keep-weekly", .value = &parser.keep_periods[PERIOD_WEEK]},
		{"keep-monthly", .value = &parser.keep_periods[PERIOD_MONTH]},
		{"quota", .value = &parser.quota},
		{"etcd", .each = add_to_list, .context = &options->endpoints},
		{"cacert", .value = &options->cluster.cacert},
		{"cert", .value = &options->cluster.cert},
		{"key", .value = &options->cluster.key},
		{"user", .value = &options->cluster.user},
		{NULL, 'o', .each = take_list, .context = &parser},
		/* The last five are for mount(8) alone. */
		{NULL, 'f', .flag = &options->check_only},
		{NULL, 's', .flag = &parser.sloppy},
		{NULL, 'n', .flag = &ignored_flag},
		{NULL, 'v', .flag = &ignored_flag},
		{NULL, 't', .value = &ignored_value},
	};
	parser.table = table;
	parser.table_size = COUNT_OF(table) - (for_mount_8 ? 0 : 5);
	size_t count = parser.table_size;
	if (syntax == SYNTAX_ADOPT) {
		table[count++] = (struct cli_option){"store", .value = &options->store};
		table[count++] = (struct cli_option){"message", 'm', .value = &options->message};
	}
	const int operands = syntax == SYNTAX_ADOPT ? 1 : 2;
	const int status = cli_parse(arguments, table, count, operands, operands);
	if (status != EXIT_DONE)
		return status;
	if (syntax != SYNTAX_ADOPT)
		options->store = arguments->words[0];
	options->mountpoint = arguments->words[operands - 1];

	const enum error error = read_values(&parser, options);
	if (error == OK || error == ERR_NO_MEMORY)
		return cli_finish(error);
	cli_say("%s", error_message(error));
	return EXIT_USAGE;
}

void mount_options_free(struct mount_options *options)
{
	buffer_free(&options->prefix);
	buffer_free(&options->endpoints);
	buffer_free(&options->kernel_options);
	buffer_free(&options->list);
}
