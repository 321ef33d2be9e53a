/* References to nodes, and the listings that directories fill. */
#include "fs/runtime/node.h"

void node_init(struct node *node, const struct node_ops *ops, struct fs *fs)
{
	*node = (struct node){.ops = ops, .fs = fs, .references = 1};
}

struct node *node_hold(struct node *node)
{
	node->references++;
	return node;
}

void node_release(struct node *node)
{
	if (node != NULL && --node->references == 0)
		node->ops->destroy(node);
}

void listing_add(struct listing *listing, struct bytes name, uint8_t type)
{
	uint8_t *entry = buffer_extend(&listing->entries, name.size + 2);
	if (entry == NULL)
		return;
	entry[0] = type;
	memcpy(entry + 1, name.data, name.size);
	entry[name.size + 1] = '\0';
}
