#!/usr/bin/env bats
# The examples in the README and the docs, and the runner that checks them.
# shellcheck disable=SC2016 # the pages' text is not for this shell

load ../helpers

page() {
	printf '%s\n' '```console' "$@" '```' >page.md
}

@test "every example in the README and the docs prints what it shows" {
	local file failures=0
	cd "$ROOT"
	grep -qx '```console' README.md
	for file in README.md docs/*/*.md; do
		tests/docs/run-page "$file" 3>&- || failures=$((failures + 1))
	done
	same "$failures" 0
}

# anchors PAGE: the names that GitHub gives its headings.
anchors() {
	sed -nE 's/^#+ //p' "$1" | tr '[:upper:] ' '[:lower:]-' | tr -cd '[:alnum:]_\n-'
}

@test "every link between the pages leads to a file, and to a heading of it" {
	local file target page broken=
	cd "$ROOT"
	for file in README.md docs/*/*.md; do
		while read -r target; do
			[[ $target != *://* ]] || continue
			page=$(dirname "$file")/${target%#*}
			[[ $target != \#* ]] || page=$file
			[[ -e $page ]] && { [[ $target != *\#* ]] || grep -qxF -- "${target#*#}" <(anchors "$page"); } ||
				broken+=" $file:$target"
		done < <(grep -oE '\]\([^)]+' "$file" | cut -c3-)
	done
	same "$broken" ""
}

@test "the README lists every page" {
	local file missing=
	cd "$ROOT"
	for file in docs/*/*.md; do
		grep -qF "]($file)" README.md || missing+=" $file"
	done
	same "$missing" ""
}

@test "the picture of browse is what the program draws" {
	"$ROOT/tests/docs/browse-picture" >drawn.svg 3>&-
	grep -q 'listen&#160;80;' drawn.svg
	local timeless='s/(today&#160;|[0-9-]{10}&#160;)[0-9]{2}:[^<]*//; s/ textLength=[^ ]*//; /by&#160;/d'
	diff <(sed -E "$timeless" "$ROOT/docs/reference/browse.svg") <(sed -E "$timeless" drawn.svg)
}

@test "the runner keeps one shell, its statuses and its continued lines" {
	page '$ name="a*"; cat <<END' '> $name [b] c d' '> END' 'a* [b] ... d' \
		'$ echo x >/nonexistent/f' 'bash: /nonexistent/f: No such file or directory' '$ echo $?' 1
	"$ROOT/tests/docs/run-page" page.md
}

@test "the runner reports wrong output, a silent failure and an early exit" {
	page '$ echo abc' 'a*'
	PATIENCE=0 fails_with 'page.md:2: $ echo abc' "$ROOT/tests/docs/run-page" page.md
	page '$ true' '$ false'
	PATIENCE=0 fails_with 'with status 1' "$ROOT/tests/docs/run-page" page.md
	page '$ exit 0' '$ true'
	fails_with 'ended early' "$ROOT/tests/docs/run-page" page.md
}
