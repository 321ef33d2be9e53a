/* The lines of `revfs dump` for one entry of etcd's log. They never hold a password. */
#pragma once

#include "fs/cli/store/dump_line.h"
#include "mvcc/etcd/files/member.pb-c.h"

enum error dump_entry(struct dump_line *line, const Member__Entry *entry, const char *state);

/* A member, cluster or lease, in hexadecimal as etcd prints it. */
void dump_id(struct dump_line *line, const char *name, uint64_t id);
