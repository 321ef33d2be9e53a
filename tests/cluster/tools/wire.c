/*
 * A bad network in front of a port of the test's own etcd.
 *
 *   wire PORT DELAY_MS BYTES_PER_SECOND    prints the loopback port that it listens on, and serves
 *
 * The delay is for each way, and the rate, unless it is 0, for each way of each connection. Files
 * in the working directory add faults: partition   while it exists, nothing passes on the
 * connections whose first bytes hold its line, which may be empty cut         a connection is
 * closed once etcd has sent as many bytes on it as this file says; the time in ms is then added to
 * `cuts`
 */
#include <inttypes.h>
#include <poll.h>
#include <stdbool.h>
#include <string.h>

#include "store/base/clock.h"
#include "tests/cluster/tools/loopback.h"

#define PACKET_SIZE 16384
#define PACKETS_MAX 256
#define CHECK_MS 10

struct packet {
	int64_t due_ns;
	size_t size; /* 0 for the end of the connection */
	char data[PACKET_SIZE];
};

/* One direction of a connection. */
struct lane {
	int from;
	int to;
	bool ended;
	int64_t busy_until_ns;
	uint64_t carried;
	size_t taken; /* these two count packets */
	size_t delivered;
	struct packet packets[PACKETS_MAX];
};

struct wire {
	int64_t delay_ns;
	int64_t rate;
	char greeting[1024]; /* the start of what the client sent */
	size_t greeting_size;
	struct lane lanes[2]; /* to etcd, and from it */
};

static bool read_line(const char *path, char *line, int size)
{
	FILE *file = fopen(path, "re");
	if (file == NULL)
		return false;
	/* A file with no line is still being written. */
	const bool has_line = fgets(line, size, file) != NULL;
	(void)fclose(file);
	if (has_line)
		line[strcspn(line, "\n")] = '\0';
	return has_line;
}

static bool is_partitioned(const struct wire *wire)
{
	char word[128];
	return read_line("partition", word, sizeof word) &&
	       memmem(wire->greeting, wire->greeting_size, word, strlen(word)) != NULL;
}

static void cut_if_asked(const struct lane *lane)
{
	char limit[32];
	if (!read_line("cut", limit, sizeof limit) || lane->carried < strtoull(limit, NULL, 10))
		return;
	FILE *cuts = fopen("cuts", "ae");
	if (cuts == NULL || fprintf(cuts, "%" PRId64 "\n", clock_steady_ms()) < 0 ||
	    fclose(cuts) != 0)
		err(1, "cuts");
	exit(0);
}

static void take(struct wire *wire, struct lane *lane)
{
	struct packet *packet = &lane->packets[lane->taken++ % PACKETS_MAX];
	const ssize_t size = read(lane->from, packet->data, sizeof packet->data);
	packet->size = size > 0 ? (size_t)size : 0;
	lane->ended = size <= 0;
	if (lane == wire->lanes && lane->taken == 1) {
		wire->greeting_size =
			packet->size < sizeof wire->greeting ? packet->size : sizeof wire->greeting;
		memcpy(wire->greeting, packet->data, wire->greeting_size);
	}
	const int64_t now = clock_steady_ns();
	if (lane->busy_until_ns < now)
		lane->busy_until_ns = now;
	if (wire->rate > 0)
		lane->busy_until_ns += (int64_t)packet->size * 1000000000 / wire->rate;
	packet->due_ns = lane->busy_until_ns + wire->delay_ns;
}

/* Returns how many ms may pass before it has more to do. */
static int deliver(struct wire *wire, struct lane *lane)
{
	for (; lane->delivered < lane->taken; lane->delivered++) {
		const struct packet *packet = &lane->packets[lane->delivered % PACKETS_MAX];
		const int64_t early_ns = packet->due_ns - clock_steady_ns();
		if (early_ns > 0)
			return (int)(early_ns / 1000000 + 1);
		if (is_partitioned(wire))
			return CHECK_MS;
		pass_on(lane->to, packet->data, (ssize_t)packet->size);
		lane->carried += packet->size;
		if (lane != wire->lanes)
			cut_if_asked(lane);
	}
	return INT32_MAX;
}

static void serve(struct wire *wire)
{
	for (;;) {
		struct pollfd sources[2];
		int wait_ms = INT32_MAX;
		for (size_t i = 0; i < 2; i++) {
			struct lane *lane = &wire->lanes[i];
			const int due_ms = deliver(wire, lane);
			wait_ms = due_ms < wait_ms ? due_ms : wait_ms;
			const bool has_room =
				!lane->ended && lane->taken - lane->delivered < PACKETS_MAX;
			sources[i] =
				(struct pollfd){.fd = has_room ? lane->from : -1, .events = POLLIN};
		}
		if (poll(sources, 2, wait_ms) < 0)
			err(1, "poll");
		for (size_t i = 0; i < 2; i++)
			if (sources[i].revents != 0)
				take(wire, &wire->lanes[i]);
	}
}

int main(int count, char **words)
{
	if (count != 4)
		errx(2, "usage: wire PORT DELAY_MS BYTES_PER_SECOND");
	const int client = fork_for_each_client();
	const int etcd = connect_to_port(words[1]);
	struct wire *wire = calloc(1, sizeof *wire);
	if (wire == NULL)
		err(1, "memory");
	wire->delay_ns = strtoll(words[2], NULL, 10) * 1000000;
	wire->rate = strtoll(words[3], NULL, 10);
	wire->lanes[0].from = wire->lanes[1].to = client;
	wire->lanes[0].to = wire->lanes[1].from = etcd;
	serve(wire);
}
