/* The password for a cluster, and what an editor or a shell may have added to it. */
#pragma once

#include "store/base/error.h"

#define PASSWORD_VARIABLE "REVFS_ETCD_PASSWORD"
#define PASSWORD_FILE_VARIABLE "REVFS_ETCD_PASSWORD_FILE"
#define PASSWORD_SIZE_MAX 1024

struct password {
	char text[PASSWORD_SIZE_MAX + 1];
	const char *source; /* where it came from, for messages */
	/*
	 * What looks like a mistake, such as "ends with a space"; or NULL. A password may really be
	 * like that, so it is sent as it is, and the warning is given only if the cluster refuses
	 * it.
	 */
	const char *warning;
};

/*
 * Takes `given` unless it is NULL; else PASSWORD_VARIABLE; else the first line of the file that
 * PASSWORD_FILE_VARIABLE names, without a byte-order mark or a line ending. Refuses UTF-16.
 */
enum error password_load(const char *given, struct password *password);

/* Adds the warning, if there is one, to the error message of a refused login. */
enum error password_explain(const struct password *password, enum error refusal);
