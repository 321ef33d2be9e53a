#!/usr/bin/perl
# model.pl SEED ACTIONS: makes random actions in the working directory, which is an empty mount, and
# remembers the tree after each. Undoing them newest first must pass through those trees, and any
# undo must be taken back by undoing it.
use strict;
use warnings;
use POSIX ();

my ($seed, $actions) = @ARGV;
srand $seed;
my @names = qw(a b c d e);
my @journal;

sub pick { return $_[int rand @_] }

sub entries {
	my ($directory) = @_;
	opendir my $handle, $directory or die "$directory: $!";
	my @paths = map { "$directory/$_" } sort grep { !/^\.\.?$/ } readdir $handle;
	return map { ($_, !-l $_ && -d _ ? entries($_) : ()) } @paths;
}

sub slurp {
	open my $handle, '<', $_[0] or die "$_[0]: $!";
	local $/;
	return scalar <$handle>;
}

sub spew {
	my ($mode, $path, $text) = @_;
	open my $handle, $mode, $path or return;
	print $handle $text;
	close $handle or die "$path: $!";
}

# All but times and inode numbers. A file with several names is described by the first.
sub tree {
	my (%first, @lines);
	for my $path (entries('.')) {
		my ($inode, $mode, $links, $uid) = (lstat $path)[1 .. 4];
		my $what = -l _ ? readlink $path : -f _ ? slurp($path) =~ tr/\n/|/r : '';
		$what = length($what) . ':' . unpack('%32N*', $what) if length $what > 200;
		$first{$inode} //= $path;
		push @lines, sprintf "%s %o %d %s %s %s\n", $path, $mode, $uid,
			-d _ ? '-' : $links, $first{$inode}, $what;
	}
	return join '', @lines;
}

sub text {
	return join '', map { 'line ' . int(rand 1000) . "\n" } 1 .. (rand 10 < 1 ? 1200 : rand 6);
}

sub random_call {
	my @all = entries('.');
	my @files = grep { !-l && -f } @all;
	my $new = pick('.', grep { !-l && -d && tr{/}{} < 3 } @all) . '/' . pick(@names);
	my $any = pick(@all) // $new;
	my $file = pick(@files) // $new;
	my %calls = (
		write => sub { spew('>', $new, text()) unless -l $new || -p _ },
		append => sub { spew('>>', $file, text()) if -f $file },
		replace => sub { spew('>', "$file.tmp", text()) and rename "$file.tmp", $file or unlink "$file.tmp" },
		vim => sub { -f $file and rename $file, "$file.old" and spew('>', $file, text()) and unlink "$file.old" },
		mkdir => sub { mkdir $new },
		remove => sub { unlink $any or rmdir $any },
		'rm -r' => sub { system 'rm', '-rf', $any },
		rename => sub { rename $any, $new },
		link => sub { link $file, $new },
		'ln -f' => sub { link $file, "$new.tmp" and rename "$new.tmp", $new; unlink "$new.tmp" },
		symlink => sub { unlink $new; symlink 'nowhere/' . int rand 9, $new },
		fifo => sub { POSIX::mkfifo($new, 0600) },
		chmod => sub { chmod pick(0700, 0750, 0755), $any unless -l $any },
		chown => sub { chown int rand 3, 0, $any unless -l $any },
	);
	my $name = pick(sort(keys %calls), qw(write write write mkdir mkdir rename rename));
	push @journal, "  $name: new=$new any=$any file=$file\n";
	$calls{$name}->();
}

# A process group of its own makes it an action of its own.
sub random_action {
	my $action_seed = int rand 1e9;
	my $child = open(my $from_child, '-|') // die "fork: $!";
	if ($child == 0) {
		setpgrp;
		srand $action_seed;
		@journal = ();
		random_call() for 0 .. pick(0, 0, 1, 2, 5);
		print @journal;
		exit;
	}
	push @journal, "action\n", <$from_child>;
	close $from_child or die 'an action failed';
}

sub revision { return readlink '@rev/latest' }

# Returns what it printed, or nothing if it refused.
sub undo {
	my $printed = `revfs undo @_ 2>&1`;
	push @journal, "undo @_\n$printed";
	die @journal, "undo ended with status $?\n" if $? != 0 && $? != 256;
	return $? == 0 ? $printed : undef;
}

sub expect {
	my ($wanted, $when) = @_;
	my $got = tree();
	die @journal, "seed $seed, $when\ngot:\n${got}wanted:\n$wanted" if $got ne $wanted;
}

# Any undo either changes nothing, or can be taken back.
sub undo_and_redo {
	my ($tree, $revision) = (tree(), revision());
	my $dry = undo('--dry-run', @_);
	my $printed = undo(@_);
	die @journal, "the dry run differed\n" if ($dry // '') =~ s/^revfs: .*\n//mr ne ($printed // '');
	my $undone = tree();
	undo(revision()) // die @journal, "the redo was refused\n" if revision() != $revision;
	expect($tree, "after taking back undo @_");
	return $undone;
}

my @trees = (tree());
my @revisions = (revision());
for (1 .. $actions) {
	random_action();
	next if revision() == $revisions[-1];
	push @trees, tree();
	push @revisions, revision();
	push @journal, "is revision $revisions[-1]\n";
}
die "too few actions changed anything\n" if @trees < $actions / 3;

for (1 .. $actions / 4) {
	my $index = 1 + int rand $#trees;
	my @path = rand 2 < 1 ? () : ('--', pick(@names));
	undo_and_redo($revisions[$index], @path);
}
my $index = int rand $#trees;
my $undone = undo_and_redo("$revisions[$index]..$revisions[-1]");
die @journal, "seed $seed: the range gave\n${undone}and not\n$trees[$index]" if $undone ne $trees[$index];

# With no revision, an undo passes over the actions that changed nothing in the end.
my %index_of = map { $revisions[$_] => $_ } 1 .. $#revisions;
for (my $index = $#trees; $index > 0; $index--) {
	my $printed = undo($seed % 2 ? () : $revisions[$index]);
	if (!defined $printed) {
		expect($trees[0], 'when the undo was refused');
		last;
	}
	my $undid = $printed =~ /(\d+)\)/ ? $index_of{$1} : undef;
	die @journal, "seed $seed: it undid the wrong action\n" if !$undid || $undid > $index;
	expect($trees[$undid - 1], "after undoing revision $revisions[$undid]");
	die @journal, "seed $seed: it passed over an action\n" if $trees[$undid] ne $trees[$index];
	$index = $undid;
}
print scalar(@trees) - 1, " actions undone\n";
