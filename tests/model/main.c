/* shadow: makes the same random changes on a mount and in a plain directory, and compares them. */
#include <err.h>
#include <fcntl.h>
#include <getopt.h>
#include <inttypes.h>
#include <limits.h>
#include <stdlib.h>
#include <sys/mount.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#include "tests/model/model.h"
#include "tests/model/plain.h"

#define ALL_FEATURES (BIT(FEATURE_COUNT) - 1)

static const char usage[] =
	"Usage: shadow [OPTION...] DIRECTORY\n"
	"\n"
	"Makes the same random changes on a mount and in a plain directory, and compares\n"
	"them. Each round has a seed and a store of its own, in DIRECTORY/seed-N, which is\n"
	"kept if it fails. The program under test is $REVFS, or else revfs from PATH.\n"
	"\n"
	"  --seed N           of the first round (1); each further round adds one\n"
	"  --rounds N         how many (1)\n"
	"  --seconds N        start rounds for this long instead\n"
	"  --steps N          in each round (400)\n"
	"  --without CLASS,.. leave these out\n"
	"  --only CLASS,..    use just these; by default each round leaves some out by chance\n"
	"  --ignore FIELD,..  let these fields of stat, or all, differ between the cache, the\n"
	"                     daemon and the next mount: ino, blocks, ctime and so on, and\n"
	"                     dirtimes for the times of directories alone\n"
	"  --etcd URL[,URL]   mount that cluster, with small files and no lack of room\n"
	"  --keep-going       go on after a round that fails\n"
	"  --verbose          print every operation, not only those before a failure\n"
	"\n"
	"Classes:\n"
	"  maps, links, holes, commits, restores, remounts, compactions, quota\n"
	"  raw                revfs kv put, del and txn\n"
	"  leases, expiry     leases that are revoked, and that run out\n"
	"  disk               a full tmpfs, which takes root to mount\n"
	"  open               files stay open during commits, restores and raw changes\n"
	"  unsaved            those files have unsaved bytes then\n";

static const char *const feature_names[FEATURE_COUNT] = {
	[FEATURE_MAPS] = "maps",	 [FEATURE_LINKS] = "links",
	[FEATURE_HOLES] = "holes",	 [FEATURE_COMMITS] = "commits",
	[FEATURE_RESTORES] = "restores", [FEATURE_RAW] = "raw",
	[FEATURE_LEASES] = "leases",	 [FEATURE_EXPIRY] = "expiry",
	[FEATURE_QUOTA] = "quota",	 [FEATURE_DISK] = "disk",
	[FEATURE_REMOUNTS] = "remounts", [FEATURE_COMPACTIONS] = "compactions",
	[FEATURE_OPEN] = "open",	 [FEATURE_UNSAVED] = "unsaved",
};

struct run {
	struct options options;
	uint32_t rounds;
	uint32_t seconds; /* 0 to go by `rounds` */
	bool keep_going;
	const char *directory;
};

static uint32_t parse_number(const char *text, uint32_t least)
{
	char *end;
	const long long number = strtoll(text, &end, 10);
	if (end == text || *end != '\0' || number < least || number > UINT32_MAX)
		errx(2, "%s is not a number from %" PRIu32 " to %" PRIu32, text, least, UINT32_MAX);
	return (uint32_t)number;
}

static unsigned parse_set(char *list, const char *const *names, unsigned count)
{
	if (strcmp(list, "all") == 0)
		return BIT(count) - 1;
	unsigned set = 0;
	for (const char *word; (word = strsep(&list, ",")) != NULL;) {
		unsigned index = 0;
		while (index < count && strcmp(word, names[index]) != 0)
			index++;
		if (index == count)
			errx(2, "\"%s\" is no class or field; see --help", word);
		set |= BIT(index);
	}
	return set;
}

static void take_option(struct run *run, int letter)
{
	struct options *options = &run->options;
	switch (letter) {
	case 's':
		options->seed = parse_number(optarg, 0);
		break;
	case 'r':
		run->rounds = parse_number(optarg, 1);
		break;
	case 't':
		run->seconds = parse_number(optarg, 1);
		break;
	case 'n':
		options->steps = parse_number(optarg, 1);
		break;
	case 'w':
		options->features &= ~parse_set(optarg, feature_names, FEATURE_COUNT);
		break;
	case 'o':
		options->features &= parse_set(optarg, feature_names, FEATURE_COUNT);
		options->thinned = false;
		break;
	case 'i':
		options->fields &= ~parse_set(optarg, field_names, FIELD_COUNT);
		break;
	case 'e':
		options->etcd = optarg;
		options->features &= ~(BIT(FEATURE_HOLES) | BIT(FEATURE_QUOTA) | BIT(FEATURE_DISK));
		break;
	case 'k':
		run->keep_going = true;
		break;
	case 'v':
		options->verbose = true;
		break;
	default:
		(void)fputs(usage, letter == 'h' ? stdout : stderr);
		exit(letter == 'h' ? 0 : 2);
	}
}

static struct run parse_arguments(int argc, char **argv)
{
	static const struct option known[] = {
		{"seed", required_argument, NULL, 's'},	   {"rounds", required_argument, NULL, 'r'},
		{"seconds", required_argument, NULL, 't'}, {"steps", required_argument, NULL, 'n'},
		{"without", required_argument, NULL, 'w'}, {"only", required_argument, NULL, 'o'},
		{"ignore", required_argument, NULL, 'i'},  {"etcd", required_argument, NULL, 'e'},
		{"keep-going", no_argument, NULL, 'k'},	   {"verbose", no_argument, NULL, 'v'},
		{"help", no_argument, NULL, 'h'},	   {0},
	};
	struct run run = {.options = {.seed = 1,
				      .steps = 400,
				      .features = ALL_FEATURES,
				      .fields = ALL_FIELDS,
				      .thinned = true},
			  .rounds = 1};
	for (int letter; (letter = getopt_long(argc, argv, "", known, NULL)) != -1;)
		take_option(&run, letter);
	if (optind != argc - 1)
		errx(2, "give one DIRECTORY; see --help");
	run.directory = argv[optind];
	return run;
}

/* Ends what a failed round left mounted. A store on a tmpfs is copied out first. */
static void unmount_leftovers(const struct options *options)
{
	(void)options;
	execl("/bin/sh", "sh", "-c",
	      "exec >/dev/null 2>&1; timeout -s KILL 30 \"${REVFS:-revfs}\" unmount mnt || "
	      "fusermount3 -uz mnt; mountpoint -q disk || exit 0; cp -a disk/store store; "
	      "umount -l disk",
	      (char *)NULL);
	err(1, "/bin/sh");
}

/* Runs `work` in a process of its own, in `directory`. Returns whether it succeeded. */
static bool run_apart(void (*work)(const struct options *), const struct options *options,
		      const char *directory)
{
	int status;
	const pid_t child = fork();
	if (child == 0) {
		if (chdir(directory) != 0)
			err(1, "%s", directory);
		work(options);
		_exit(0);
	}
	if (child < 0 || waitpid(child, &status, 0) != child)
		err(1, "%s", directory);
	if (WIFSIGNALED(status))
		warnx("seed %" PRIu32 " failed with signal %d", options->seed, WTERMSIG(status));
	return status == 0;
}

static bool run_round(const struct options *options)
{
	char directory[32];
	char disk[48];
	FORMAT(directory, "seed-%" PRIu32, options->seed);
	FORMAT(disk, "%s/disk", directory);
	if (mkdir(directory, 0755) != 0)
		err(2, "cannot make %s", directory);
	if (!run_apart(round_run, options, directory)) {
		if (!run_apart(unmount_leftovers, options, directory))
			warnx("%s still holds a mount", directory);
		return false;
	}
	/* It is a mount only if the round had the class `disk`. */
	if (umount2(disk, MNT_DETACH) != 0 && errno != EINVAL && errno != EPERM)
		err(1, "%s", disk);
	plain_remove(AT_FDCWD, directory);
	return true;
}

/* Rounds change their working directory. */
static void make_program_absolute(void)
{
	char path[PATH_MAX];
	const char *program = getenv("REVFS");
	if (program != NULL && strchr(program, '/') != NULL &&
	    (realpath(program, path) == NULL || setenv("REVFS", path, 1) != 0))
		err(2, "%s", program);
}

int main(int argc, char **argv)
{
	struct run run = parse_arguments(argc, argv);
	make_program_absolute();
	umask(022);
	if ((mkdir(run.directory, 0755) != 0 && errno != EEXIST) || chdir(run.directory) != 0)
		err(2, "%s", run.directory);
	const time_t deadline = time(NULL) + run.seconds;
	uint32_t passed = 0;
	uint32_t failed = 0;
	do {
		if (run_round(&run.options))
			passed++;
		else
			failed++;
		run.options.seed++;
	} while ((failed == 0 || run.keep_going) &&
		 (run.seconds != 0 ? time(NULL) < deadline : passed + failed < run.rounds));
	printf("%" PRIu32 " rounds passed, %" PRIu32 " failed\n", passed, failed);
	return failed > 0;
}
