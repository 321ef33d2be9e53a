/*
 * Gives imported files the attributes that revfs left in the cluster's side keys. The side keys
 * stay among the rows, since etcd's hash covers them.
 */
#pragma once

#include "mvcc/index/ordered_map.h"
#include "store/record.h"

struct sides {
	int64_t time_ms;	   /* stands for the times that a side key leaves out */
	struct ordered_map newest; /* a file's key: struct row, of its side key */
	struct buffer retired;	   /* of struct row: replaced, but perhaps still borrowed from */
};

void sides_init(struct sides *sides, int64_t time_ms);
void sides_free(struct sides *sides);

/* Takes the next rows, in order. Their attributes borrow from `sides` until the next call. */
enum error sides_attach(struct sides *sides, struct record *records, size_t count);
