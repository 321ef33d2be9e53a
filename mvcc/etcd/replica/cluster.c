/* Puts the parts together: the dialer, the origin, the follower and the upstream's calls. */
#include "mvcc/etcd/replica/cluster.h"

#include <inttypes.h>
#include <stdlib.h>
#include <sys/random.h>
#include <unistd.h>

#include "mvcc/etcd/replica/cluster_session.h"
#include "mvcc/etcd/replica/lease_recorder.h"

/* A request also carries the key several times over, the side key and the guards. */
#define REQUEST_OVERHEAD UINT64_C(8192)

static enum error catch_up(struct upstream *upstream)
{
	struct session session;
	TRY(session_begin(&session, upstream, SESSION_READS));
	return session_end(&session, session_catch_up(&session));
}

static void describe_status(struct upstream *upstream, struct buffer *out)
{
	struct cluster *cluster = CONTAINER_OF(upstream, struct cluster, upstream);
	struct follower_health health;
	follower_health(cluster->follower, &health);
	const enum error refusal = origin_check_refused(&cluster->origin);
	const char *state = health.current ? "current" : "stale";
	const char *last_error = refusal != OK ? error_message(refusal) : health.last_error;
	buffer_printf(out, "etcd_cluster %" PRIx64 "\n", cluster->origin.cluster_id);
	buffer_printf(out, "etcd_endpoint %s\n", dialer_preferred(cluster->dialer)->url);
	buffer_printf(out, "etcd_state %s\n", refusal != OK ? "refused" : state);
	buffer_printf(out, "etcd_revision %" PRId64 "\n", health.cluster_revision);
	buffer_printf(out, "etcd_stale_seconds %" PRId64 "\n", (health.stale_ms + 999) / 1000);
	buffer_printf(out, "etcd_skipped_keys %" PRIu64 "\n", health.skipped_keys);
	buffer_printf(out, "etcd_error %s\n", last_error[0] != '\0' ? last_error : "none");
}

enum error cluster_check_config(const struct cluster_config *config)
{
	struct dialer *dialer = NULL;
	TRY(dialer_open(config, &dialer));
	dialer_close(dialer);
	return OK;
}

enum error cluster_check_store(struct mvcc *mvcc, const struct cluster_config *config)
{
	struct origin origin;
	const enum error error = origin_load(&origin, mvcc, config->prefix);
	origin_free(&origin);
	return error;
}

/* `ps e` shows the environment that a process started with, whatever it has unset since. */
static void hide_password(void)
{
	char *password = getenv(PASSWORD_VARIABLE);
	if (password != NULL)
		explicit_bzero(password, strlen(password));
}

static enum error bind_new_store(struct cluster *cluster, struct bytes prefix)
{
	struct rpc_client *client = NULL;
	TRY(rpc_open(cluster->dialer, &client));
	const enum error error = origin_choose(&cluster->origin, client, prefix);
	rpc_close(client);
	return error;
}

static enum error assemble(struct cluster *cluster, struct mvcc *mvcc,
			   const struct cluster_config *config)
{
	TRY(dialer_open(config, &cluster->dialer));
	hide_password();
	if (gethostname(cluster->host, sizeof cluster->host) != 0 ||
	    getrandom(&cluster->mount_number, sizeof cluster->mount_number, 0) < 0)
		return fail_errno("cannot name this mount");
	TRY(origin_load(&cluster->origin, mvcc, config->prefix));
	if (cluster->origin.cluster_id == 0)
		TRY(bind_new_store(cluster, config->prefix));
	TRY(view_open(mvcc, VIEW_LIVE, 0, &cluster->live));
	TRY(follower_start(&cluster->origin, cluster->dialer, config, &cluster->follower));

	struct follower_health health;
	follower_health(cluster->follower, &health);
	const uint64_t limit = health.request_size_max;
	cluster->fence_seen = health.cluster_revision;
	cluster->upstream = (struct upstream){
		.apply = upstream_apply,
		.catch_up = catch_up,
		.status = describe_status,
		.value_size_max =
			limit - (limit / 4 < REQUEST_OVERHEAD ? limit / 4 : REQUEST_OVERHEAD),
	};
	upstream_install_leases(&cluster->upstream);
	mvcc_set_upstream(mvcc, &cluster->upstream);
	if (origin_has_prefix(&cluster->origin))
		return OK;
	return lease_recorder_start(mvcc, cluster->dialer, cluster->follower,
				    &cluster->lease_recorder);
}

static void dismantle(struct cluster *cluster)
{
	lease_recorder_stop(cluster->lease_recorder);
	follower_stop(cluster->follower);
	for (size_t i = 0; i < cluster->idle_count; i++)
		rpc_close(cluster->idle[i]);
	if (cluster->live != NULL)
		view_close(cluster->live);
	origin_free(&cluster->origin);
	dialer_close(cluster->dialer);
}

enum error cluster_attach(struct mvcc *mvcc, const struct cluster_config *config,
			  struct cluster **attached)
{
	struct cluster *cluster = calloc(1, sizeof *cluster);
	if (cluster == NULL)
		return ERR_NO_MEMORY;
	cluster->read_only = config->read_only;
	cluster->lock = (pthread_mutex_t)PTHREAD_MUTEX_INITIALIZER;
	const enum error error = assemble(cluster, mvcc, config);
	if (error != OK) {
		cluster_detach(cluster);
		return error;
	}
	*attached = cluster;
	return OK;
}

void cluster_detach(struct cluster *cluster)
{
	if (cluster == NULL)
		return;
	dismantle(cluster);
	if (cluster->upstream.apply != NULL)
		mvcc_set_upstream(cluster->origin.mvcc, NULL);
	free(cluster);
}
