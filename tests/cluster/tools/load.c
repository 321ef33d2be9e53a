/*
 * A load on etcd or on a mount, with values of 256 bytes. Any wrong byte exits 1. WRITERS in the
 * environment says how many processes share the puts, saves or reads; by default one.
 *
 *   load put URL PREFIX COUNT    puts PREFIX0, PREFIX1... over gRPC; prints puts a second
 *   load fill URL PREFIX SIZE PER COUNT
 *                                puts PREFIX000000... with SIZE bytes each, PER to a revision
 *   load save DIR COUNT          writes the same values to DIR/0, DIR/1...; prints saves a second
 *   load read DIR COUNT          reads them back; prints reads a second
 *   load delay URL MOUNT COUNT   puts /delay, and reads MOUNT/delay until it shows the new value;
 *                                prints the median and the longest time for both, in ms
 */
#include <err.h>
#include <fcntl.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/wait.h>
#include <unistd.h>

#include "mvcc/etcd/client/rpc.h"
#include "store/base/clock.h"

#define VALUE_SIZE 256
#define PER_REVISION_MAX 128
#define DELAY_SECONDS_MAX 10

struct text {
	char value[VALUE_SIZE + 1];
	char name[PATH_MAX];
};

static double seconds_now(void)
{
	const struct timespec now = clock_now(CLOCK_MONOTONIC);
	return (double)now.tv_sec + (double)now.tv_nsec / 1e9;
}

static void check(enum error error)
{
	if (error != OK)
		errx(1, "%s", error_message(error));
}

static void set_value(struct text *text, size_t number)
{
	(void)snprintf(text->value, sizeof text->value, "%0*zu\n", VALUE_SIZE - 1, number);
}

static void put(struct rpc_client *client, const char *key, const char *value)
{
	Etcd__PutRequest request = ETCD__PUT_REQUEST__INIT;
	request.key = binary_of_bytes(bytes_of_string(key));
	request.value = binary_of_bytes(bytes_of(value, VALUE_SIZE));
	const struct rpc_call call = {
		.method = METHOD_PUT,
		.request = &request.base,
		.reply_type = &etcd__put_response__descriptor,
		.timeout_ms = 30000,
	};
	void *reply = NULL;
	check(rpc_call(client, &call, &reply));
	rpc_free(reply);
}

static void fill(struct rpc_client *client, const char *prefix, size_t size, size_t per,
		 size_t count)
{
	char keys[PER_REVISION_MAX][64];
	Etcd__PutRequest puts[PER_REVISION_MAX];
	Etcd__Request requests[PER_REVISION_MAX];
	Etcd__Request *list[PER_REVISION_MAX];
	char *value = malloc(size + 1);
	if (value == NULL || per == 0 || per > PER_REVISION_MAX)
		errx(2, "cannot fill like that");
	memset(value, 'x', size);
	for (size_t done = 0; done < count;) {
		Etcd__TxnRequest request = ETCD__TXN_REQUEST__INIT;
		request.success = list;
		for (size_t i = 0; i < per && done < count; i++) {
			(void)snprintf(keys[i], sizeof keys[i], "%s%06zu", prefix, done++);
			etcd__put_request__init(&puts[i]);
			puts[i].key = binary_of_bytes(bytes_of_string(keys[i]));
			puts[i].value = binary_of_bytes(bytes_of(value, size));
			etcd__request__init(&requests[i]);
			requests[i].put = &puts[i];
			list[request.n_success++] = &requests[i];
		}
		const struct rpc_call call = {
			.method = METHOD_TXN,
			.request = &request.base,
			.reply_type = &etcd__txn_response__descriptor,
			.timeout_ms = 30000,
		};
		void *reply = NULL;
		check(rpc_call(client, &call, &reply));
		rpc_free(reply);
	}
	free(value);
}

static void save(const struct text *text)
{
	const int file = open(text->name, O_WRONLY | O_CREAT | O_TRUNC, 0644);
	if (file < 0 || write(file, text->value, VALUE_SIZE) != VALUE_SIZE || close(file) != 0)
		err(1, "%s", text->name);
}

static bool holds_value(const struct text *text)
{
	char got[VALUE_SIZE + 1];
	const int file = open(text->name, O_RDONLY);
	if (file < 0)
		return false;
	const ssize_t size = read(file, got, sizeof got);
	close(file);
	return size == VALUE_SIZE && memcmp(got, text->value, VALUE_SIZE) == 0;
}

static void do_share(const char *verb, struct rpc_client *client, const char *place, size_t first,
		     size_t step, size_t count)
{
	struct text text;
	for (size_t i = first; i < count; i += step) {
		set_value(&text, i);
		(void)snprintf(text.name, sizeof text.name, "%s%s%zu", place, client ? "" : "/", i);
		if (client != NULL)
			put(client, text.name, text.value);
		else if (strcmp(verb, "save") == 0)
			save(&text);
		else if (!holds_value(&text))
			errx(1, "%s does not hold its value", text.name);
	}
}

/* The client has yet to connect, so each process gets a connection of its own. */
static void measure_rate(const char *verb, struct rpc_client *client, const char *place,
			 size_t count)
{
	const char *wanted = getenv("WRITERS");
	const size_t writers = larger(wanted != NULL ? strtoul(wanted, NULL, 10) : 1, 1);
	const double start = seconds_now();
	for (size_t i = 1; i < writers; i++) {
		const pid_t child = fork();
		if (child < 0)
			err(1, "fork");
		if (child == 0) {
			do_share(verb, client, place, i, writers, count);
			_exit(0);
		}
	}
	do_share(verb, client, place, 0, writers, count);
	for (int status; wait(&status) > 0;)
		if (status != 0)
			exit(1);
	printf("%.0f\n", (double)count / (seconds_now() - start));
}

static int compare_doubles(const void *a, const void *b)
{
	return (*(const double *)a > *(const double *)b) -
	       (*(const double *)a < *(const double *)b);
}

static void measure_delay(struct rpc_client *client, const char *mount, size_t count)
{
	struct text text;
	(void)snprintf(text.name, sizeof text.name, "%s/delay", mount);
	double *delays = calloc(count, sizeof *delays);
	if (delays == NULL)
		check(ERR_NO_MEMORY);
	for (size_t i = 0; i < count; i++) {
		set_value(&text, i);
		const double start = seconds_now();
		put(client, "/delay", text.value);
		while (!holds_value(&text)) {
			if (seconds_now() - start > DELAY_SECONDS_MAX)
				errx(1, "%s never showed the new value", text.name);
			usleep(50);
		}
		delays[i] = (seconds_now() - start) * 1000;
	}
	qsort(delays, count, sizeof *delays, compare_doubles);
	printf("%.2f %.2f\n", delays[count / 2], delays[count - 1]);
	free(delays);
}

int main(int count, char **words)
{
	const char *verb = count > 1 ? words[1] : "";
	const bool fills = strcmp(verb, "fill") == 0;
	const bool remote = fills || strcmp(verb, "put") == 0 || strcmp(verb, "delay") == 0;
	const bool local = strcmp(verb, "save") == 0 || strcmp(verb, "read") == 0;
	const size_t rounds = strtoul(words[count - 1], NULL, 10);
	if ((!remote && !local) || count != (fills ? 7 : remote ? 5 : 4) || rounds == 0)
		errx(2, "usage: load put|delay URL PLACE COUNT, load fill URL PREFIX SIZE PER "
			"COUNT, or load save|read DIR COUNT");
	struct dialer *dialer = NULL;
	struct rpc_client *client = NULL;
	if (remote) {
		check(dialer_open(&(struct cluster_config){.endpoints = words[2]}, &dialer));
		check(rpc_open(dialer, &client));
	}
	if (fills)
		fill(client, words[3], strtoul(words[4], NULL, 10), strtoul(words[5], NULL, 10),
		     rounds);
	else if (strcmp(verb, "delay") == 0)
		measure_delay(client, words[3], rounds);
	else
		measure_rate(verb, client, words[count - 2], rounds);
	rpc_close(client);
	dialer_close(dialer);
	return 0;
}
