/* A line of `revfs dump` is a kind and its fields: `kind name=value ...`, or a JSON object. */
#pragma once

#include "fs/text/json.h"

/* Zero it, and set `json`. It serves for one line after another. */
struct dump_line {
	bool json;
	json_t *object;
	struct buffer text;
	struct buffer printed;
};

void dump_begin(struct dump_line *line, const char *kind);
void dump_number(struct dump_line *line, const char *name, int64_t number);
void dump_bytes(struct dump_line *line, const char *name, struct bytes bytes);

/* Prints the line, or fails if building it did. */
enum error dump_end(struct dump_line *line);
void dump_line_free(struct dump_line *line);
