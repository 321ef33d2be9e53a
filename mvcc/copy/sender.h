/* The inside of a sender, for send.c and send_rows.c. */
#pragma once

#include "mvcc/copy/messages.h"
#include "mvcc/copy/outline.h"
#include "mvcc/copy/send.h"
#include "mvcc/copy/send_value.h"
#include "mvcc/view.h"

/* About the most that one call of sender_produce appends, and the most steps that it takes. */
#define PIECE_SIZE 65536
#define PIECE_STEPS 1024
#define LABELS_REMEMBERED 256

struct sender {
	struct mvcc *mvcc;
	struct outline outline;
	struct stream_header header;
	struct view *first_view; /* at `since`; NULL for a whole history */
	struct frame_writer writer;
	size_t part;	      /* of the stream, as listed in send.c */
	struct buffer resume; /* the key at which that part goes on */

	/* These belong to send_rows.c. */
	struct revision next;
	struct value_sender value;
	struct known_row *known;
	size_t known_count;
	int64_t searched;		   /* the revision whose deleted files are known */
	int64_t labels[LABELS_REMEMBERED]; /* actions whose labels were sent */
	struct action_row action;
	struct row base;
};

/* Sends some more rows, with their labels and values. */
enum error send_rows(struct sender *sender, bool *done);
void send_rows_free(struct sender *sender);
