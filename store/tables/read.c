/* Reads: each generation shadows those before it, and the oldest shadows the engine. */
#include "store/tables/generation.h"

struct merge {
	const struct tables *tables;
	enum table table;
	enum direction direction;
	store_visitor *visit;
	void *context;
	bool stopped;
};

enum error tables_get(struct tables *tables, enum table table, struct bytes key,
		      struct buffer *value)
{
	if (key.size == 0 || key.size > STORE_KEY_MAX)
		return ERR_NOT_FOUND;
	pthread_mutex_lock(&tables->lock);
	const struct skip_node *node = NULL;
	for (const struct generation *each = generation_newest(tables);
	     each != NULL && node == NULL; each = generation_before(tables, each))
		node = skip_list_find(&each->overlay.tables[table], key);
	const enum error error = node == NULL
					 ? tables->engine->get(tables->engine, table, key, value)
				 : node->deleted ? ERR_NOT_FOUND
						 : buffer_set(value, node->value);
	pthread_mutex_unlock(&tables->lock);
	return health_report(tables->health, error);
}

/* Negative if the scan meets `a` first. */
static int scan_order(const struct merge *merge, struct bytes a, struct bytes b)
{
	return merge->direction == FORWARD ? bytes_compare(a, b) : bytes_compare(b, a);
}

static const struct skip_node *next_change(const struct merge *merge)
{
	const struct skip_node *next = NULL;
	for (const struct generation *each = generation_newest(merge->tables); each != NULL;
	     each = generation_before(merge->tables, each))
		if (each->scan_next != NULL &&
		    (next == NULL || scan_order(merge, each->scan_next->key, next->key) < 0))
			next = each->scan_next;
	return next;
}

static void visit_change(struct merge *merge, const struct skip_node *change)
{
	for (struct generation *each = generation_newest(merge->tables); each != NULL;
	     each = generation_before(merge->tables, each))
		if (each->scan_next != NULL && bytes_equal(each->scan_next->key, change->key))
			each->scan_next = skip_list_step(&each->overlay.tables[merge->table],
							 each->scan_next, merge->direction);
	if (!change->deleted)
		merge->stopped = !merge->visit(merge->context, change->key, change->value);
}

static bool visit_engine_row(void *context, struct bytes key, struct bytes value)
{
	struct merge *merge = context;
	for (const struct skip_node *change; (change = next_change(merge)) != NULL;) {
		const int order = scan_order(merge, change->key, key);
		if (order > 0)
			break;
		visit_change(merge, change);
		if (order == 0 || merge->stopped)
			return !merge->stopped;
	}
	merge->stopped = !merge->visit(merge->context, key, value);
	return !merge->stopped;
}

enum error tables_scan(struct tables *tables, enum table table, struct bytes from,
		       enum direction direction, store_visitor *visit, void *context)
{
	struct merge merge = {tables, table, direction, visit, context, false};
	pthread_mutex_lock(&tables->lock);
	for (struct generation *each = generation_newest(tables); each != NULL;
	     each = generation_before(tables, each))
		each->scan_next = skip_list_seek(&each->overlay.tables[table], from, direction);
	struct engine *engine = tables->engine;
	const enum error error =
		next_change(&merge) == NULL
			? engine->scan(engine, table, from, direction, visit, context)
			: engine->scan(engine, table, from, direction, visit_engine_row, &merge);
	while (error == OK && !merge.stopped && next_change(&merge) != NULL)
		visit_change(&merge, next_change(&merge));
	pthread_mutex_unlock(&tables->lock);
	return health_report(tables->health, error);
}

bool tables_can_reach(struct tables *tables, enum table table, struct bytes key)
{
	struct buffer from = {0};
	enum error error = buffer_set(&from, key);
	pthread_mutex_lock(&tables->lock);
	if (error == OK && tables->engine->verify_part != NULL)
		error = tables->engine->verify_part(tables->engine, table, &from);
	pthread_mutex_unlock(&tables->lock);
	buffer_free(&from);
	return error == OK;
}
