/* The engine that keeps its rows in memory, one allocation each. */
#include <pthread.h>
#include <stdlib.h>

#include "store/engine/engine.h"
#include "store/engine/skip_list.h"

struct memory_engine {
	struct engine engine;
	uint64_t seed;
	pthread_mutex_t lock; /* guards the tables and their size */
	struct skip_list tables[ENGINE_TABLES];
	uint64_t size;
};

struct prepared {
	enum table table;
	struct skip_node *node;
};

static struct memory_engine *memory_of(struct engine *engine)
{
	return CONTAINER_OF(engine, struct memory_engine, engine);
}

static size_t size_of(const struct skip_node *node)
{
	return skip_node_size(node->height) + node->key.size + node->value.size;
}

static enum error memory_get(struct engine *engine, enum table table, struct bytes key,
			     struct buffer *value)
{
	struct memory_engine *memory = memory_of(engine);
	pthread_mutex_lock(&memory->lock);
	const struct skip_node *node = skip_list_find(&memory->tables[table], key);
	const enum error error = node != NULL ? buffer_set(value, node->value) : ERR_NOT_FOUND;
	pthread_mutex_unlock(&memory->lock);
	return error;
}

static enum error memory_scan(struct engine *engine, enum table table, struct bytes from,
			      enum direction direction, store_visitor *visit, void *context)
{
	struct memory_engine *memory = memory_of(engine);
	const struct skip_list *rows = &memory->tables[table];
	pthread_mutex_lock(&memory->lock);
	const struct skip_node *node = skip_list_seek(rows, from, direction);
	while (node != NULL && visit(context, node->key, node->value))
		node = skip_list_step(rows, node, direction);
	pthread_mutex_unlock(&memory->lock);
	return OK;
}

static struct skip_node *make_node(struct memory_engine *memory, const struct row_change *change)
{
	const uint8_t height = skip_pick_height(&memory->seed);
	struct skip_node *node =
		malloc(skip_node_size(height) + change->key.size + change->value.size);
	if (node == NULL)
		return NULL;
	uint8_t *key = (uint8_t *)node + skip_node_size(height);
	uint8_t *value = mempcpy(key, change->key.data, change->key.size);
	if (change->value.size > 0)
		memcpy(value, change->value.data, change->value.size);
	*node = (struct skip_node){bytes_of(key, change->key.size),
				   bytes_of(value, change->value.size), change->deleted, height};
	return node;
}

static void install(struct memory_engine *memory, struct prepared change)
{
	struct skip_list *rows = &memory->tables[change.table];
	struct skip_node *old;
	if (change.node->deleted) {
		old = skip_list_remove(rows, change.node->key);
		free(change.node);
	} else {
		memory->size += size_of(change.node);
		old = skip_list_put(rows, change.node);
	}
	if (old != NULL)
		memory->size -= size_of(old);
	free(old);
}

static enum error memory_apply(struct engine *engine, change_source *next, void *context)
{
	struct memory_engine *memory = memory_of(engine);
	struct buffer list = {0};
	enum error error = OK;
	for (struct row_change change; error == OK && next(context, &change);) {
		struct prepared *slot = buffer_extend(&list, sizeof *slot);
		if (slot != NULL)
			*slot = (struct prepared){change.table, make_node(memory, &change)};
		if (slot == NULL || slot->node == NULL)
			error = ERR_NO_MEMORY;
	}
	const struct prepared *changes = (const void *)list.data;
	pthread_mutex_lock(&memory->lock);
	for (size_t i = 0; i < list.size / sizeof *changes; i++) {
		if (error == OK)
			install(memory, changes[i]);
		else
			free(changes[i].node);
	}
	pthread_mutex_unlock(&memory->lock);
	buffer_free(&list);
	return error;
}

/* A deleted row is freed at once, so nothing is ever left to give back. */
static enum error memory_trim(struct engine *engine)
{
	(void)engine;
	return OK;
}

static struct engine_usage memory_usage(struct engine *engine)
{
	struct memory_engine *memory = memory_of(engine);
	pthread_mutex_lock(&memory->lock);
	const struct engine_usage usage = {memory->size, memory->size};
	pthread_mutex_unlock(&memory->lock);
	return usage;
}

static void memory_close(struct engine *engine)
{
	struct memory_engine *memory = memory_of(engine);
	for (size_t i = 0; i < ENGINE_TABLES; i++) {
		for (struct skip_node *node = memory->tables[i].first[0], *next; node;
		     node = next) {
			next = node->next[0];
			free(node);
		}
	}
	free(memory);
}

enum error engine_open_memory(struct engine **engine)
{
	struct memory_engine *memory = malloc(sizeof *memory);
	if (memory == NULL)
		return ERR_NO_MEMORY;
	*memory = (struct memory_engine){.engine = {.get = memory_get,
						    .scan = memory_scan,
						    .apply = memory_apply,
						    .trim = memory_trim,
						    .usage = memory_usage,
						    .close = memory_close},
					 .lock = PTHREAD_MUTEX_INITIALIZER};
	*engine = &memory->engine;
	return OK;
}
