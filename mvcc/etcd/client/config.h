/* How to reach an etcd cluster, and what to ask of it. */
#pragma once

#include "store/base/bytes.h"

/* The strings are copied. Any but `endpoints` may be NULL. */
struct cluster_config {
	const char *endpoints; /* URL[,URL], each [http[s]://]HOST[:PORT] or unix[s]://PATH */
	const char *cacert; /* PEM files; without `cacert` the system's authorities are trusted */
	const char *cert;
	const char *key;
	const char *user;
	/* If NULL, it comes from REVFS_ETCD_PASSWORD or the file in REVFS_ETCD_PASSWORD_FILE. */
	const char *password;
	const char *store_directory; /* for what does not fit in memory */
	struct bytes prefix; /* the keys to follow; "/" and the empty prefix both mean all keys */
	bool read_only;	     /* send the cluster no write */
};
