/* An action that has been pushed out of the list, or by a remount, goes on as a new one. */
#include "mvcc/etcd/replica/remote_authors.h"

#include "mvcc/etcd/schema/receipt.h"

enum error remote_authors_find(struct remote_authors *authors, struct bytes value,
			       struct author *author)
{
	struct receipt receipt;
	*author = AUTHOR_NOBODY;
	const enum error error = receipt_decode(value, &authors->memory, &receipt);
	if (error != OK)
		return error == ERR_NOT_FOUND ? OK : error;
	author->uid = receipt.label.uid;
	for (size_t i = 0; receipt.action != 0 && i < REMOTE_ACTIONS_MAX; i++)
		if (authors->numbers[i] == receipt.action) {
			author->action = action_hold(authors->actions[i]);
			action_set_program(author->action, receipt.label.program);
			action_set_entries(author->action, receipt.label.entries);
			return OK;
		}
	TRY(action_new(&receipt.label, &author->action));
	const size_t place = authors->next++ % REMOTE_ACTIONS_MAX;
	action_release(authors->actions[place]);
	authors->actions[place] = action_hold(author->action);
	authors->numbers[place] = receipt.action;
	return OK;
}

void remote_authors_free(struct remote_authors *authors)
{
	for (size_t i = 0; i < REMOTE_ACTIONS_MAX; i++)
		action_release(authors->actions[i]);
	buffer_free(&authors->memory);
}
