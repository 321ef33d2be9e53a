/* Which edits may wait for the cluster at the same time. */
#include "fs/tree/cluster_lock.h"

#include <limits.h>

#include "fs/runtime/fs_lock.h"
#include "fs/tree/inode.h"

static bool needs_cluster_lock(const struct tree *tree)
{
	return tree->live && tree->upstream != NULL;
}

void cluster_lock_init(struct cluster_lock *lock)
{
	TAILQ_INIT(&lock->holders);
	TAILQ_INIT(&lock->waiters);
}

/* Whether an edit of it leaves every other inode's keys and stored times alone. */
static bool stands_alone(const struct inode *inode)
{
	const struct name *name = inode->names;
	if (inode_is_directory(inode))
		return inode->revision != 0 || inode == inode->tree->root;
	return name != NULL && name->next == NULL && name->role == ROLE_COMPONENT &&
	       name->component_size > 0;
}

static void set_claims(struct cluster_ticket *ticket)
{
	const struct edit_scope *scope = &ticket->scope;
	bool shares = scope->inode != NULL && stands_alone(scope->inode);
	const struct name *removed =
		shares && scope->removed.size > 0 ? name_find(scope->inode, scope->removed) : NULL;
	if (scope->removed.size > 0)
		shares = removed != NULL && !inode_is_directory(removed->inode) &&
			 stands_alone(removed->inode);
	ticket->claims[0] = shares ? scope->inode : NULL;
	ticket->claims[1] = removed != NULL ? removed->inode : ticket->claims[0];
}

static bool are_independent(const struct cluster_ticket *a, const struct cluster_ticket *b)
{
	for (size_t i = 0; i < COUNT_OF(a->claims); i++)
		if (a->claims[i] == b->claims[0] || a->claims[i] == b->claims[1])
			return false;
	return a->claims[0] != NULL && b->claims[0] != NULL;
}

static bool may_enter(struct tree *tree, struct cluster_ticket *ticket)
{
	const struct cluster_ticket *holder = TAILQ_FIRST(&tree->cluster_lock.holders);
	if (holder != NULL && tree->seen < holder->began_at)
		return false;
	set_claims(ticket);
	for (; holder != NULL; holder = TAILQ_NEXT(holder, queue))
		if (!are_independent(ticket, holder))
			return false;
	return true;
}

static void enter(struct tree *tree, struct cluster_ticket *ticket)
{
	ticket->began_at = mvcc_revision(tree->fs->mvcc);
	TAILQ_INSERT_TAIL(&tree->cluster_lock.holders, ticket, queue);
}

static void catch_up_if_free(struct tree *tree)
{
	if (cluster_lock_is_held(&tree->cluster_lock))
		return;
	tree->cluster_lock.own_revisions = 0;
	tree_catch_up(&tree->root->node, false);
}

void cluster_lock_take(struct tree *tree, struct cluster_ticket *ticket)
{
	struct cluster_lock *lock = &tree->cluster_lock;
	if (!needs_cluster_lock(tree))
		return;
	catch_up_if_free(tree);
	if (TAILQ_EMPTY(&lock->waiters) && may_enter(tree, ticket)) {
		enter(tree, ticket);
		return;
	}
	(void)sem_init(&ticket->granted, 0, 0); /* only a value that is too large fails it */
	TAILQ_INSERT_TAIL(&lock->waiters, ticket, queue);
	fs_block_begin(tree->fs);
	while (sem_wait(&ticket->granted) != 0)
		continue;
	fs_block_end(tree->fs);
	(void)sem_destroy(&ticket->granted);
}

void cluster_lock_release(struct tree *tree, struct cluster_ticket *ticket)
{
	struct cluster_lock *lock = &tree->cluster_lock;
	if (!needs_cluster_lock(tree))
		return;
	TAILQ_REMOVE(&lock->holders, ticket, queue);
	catch_up_if_free(tree);
	for (struct cluster_ticket *next;
	     (next = TAILQ_FIRST(&lock->waiters)) != NULL && may_enter(tree, next);) {
		TAILQ_REMOVE(&lock->waiters, next, queue);
		enter(tree, next);
		(void)sem_post(&next->granted); /* only an overflow fails it */
	}
}

void cluster_lock_await(struct tree *tree)
{
	struct cluster_ticket ticket = {0};
	cluster_lock_take(tree, &ticket);
	cluster_lock_release(tree, &ticket);
}

void cluster_lock_note_own(struct tree *tree, int64_t revision)
{
	uint64_t *own = &tree->cluster_lock.own_revisions;
	const int64_t bit = revision - tree->seen - 1;
	/* Any other is left for catching up, where it changes nothing. */
	if (bit >= 0 && bit < (int64_t)sizeof *own * CHAR_BIT)
		*own |= UINT64_C(1) << bit;
	for (; (*own & 1) != 0; *own >>= 1)
		tree->seen++;
}

void tree_await_closes(struct node *root)
{
	struct tree *tree = inode_of(root)->tree;
	if (tree->closes_waiting > 0)
		cluster_lock_await(tree);
}
