/* Reads: the active generation shadows the frozen one, which shadows the engine. */
#include "store/tables/tables.h"

struct merge {
	const struct skip_list *lists[LOG_SEGMENTS]; /* the newer first */
	const struct skip_node *heads[LOG_SEGMENTS];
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
	const struct skip_node *node = skip_list_find(&tables->active->overlay.tables[table], key);
	if (node == NULL && tables->frozen != NULL)
		node = skip_list_find(&tables->frozen->overlay.tables[table], key);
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
	const struct skip_node *newer = merge->heads[0];
	const struct skip_node *older = merge->heads[1];
	if (newer == NULL || older == NULL)
		return newer != NULL ? newer : older;
	return scan_order(merge, newer->key, older->key) <= 0 ? newer : older;
}

static void visit_change(struct merge *merge, const struct skip_node *change)
{
	for (size_t i = 0; i < LOG_SEGMENTS; i++)
		if (merge->heads[i] != NULL && bytes_equal(merge->heads[i]->key, change->key))
			merge->heads[i] =
				skip_list_step(merge->lists[i], merge->heads[i], merge->direction);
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
	struct merge merge = {.direction = direction, .visit = visit, .context = context};
	pthread_mutex_lock(&tables->lock);
	const struct generation *generations[LOG_SEGMENTS] = {tables->active, tables->frozen};
	for (size_t i = 0; i < LOG_SEGMENTS && generations[i] != NULL; i++) {
		merge.lists[i] = &generations[i]->overlay.tables[table];
		merge.heads[i] = skip_list_seek(merge.lists[i], from, direction);
	}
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
