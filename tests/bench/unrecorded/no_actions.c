/* Linked over authors_identify, this makes a revfs that records no actions, as a peer for
 * actions.sh. */
#include "fs/runtime/authors.h"

void identify_nobody(struct fs *fs, struct caller *caller,
		     bool writes_bytes) __asm__("__wrap_authors_identify");

void identify_nobody(struct fs *fs, struct caller *caller, bool writes_bytes)
{
	(void)fs;
	(void)writes_bytes;
	caller->action = NULL;
}
