# The manual pages, installation and the Debian package.
PREFIX ?= /usr/local
# mount(8) looks for its helpers in /sbin alone. A prefix of a user's own gets them all the same.
HELPERDIR ?= $(if $(filter /usr /usr/local,$(PREFIX:%/=%)),/sbin,$(PREFIX)/sbin)
UNITDIR ?= $(PREFIX)/lib/systemd/system

BIN = $(DESTDIR)$(PREFIX)/bin
SHARE = $(DESTDIR)$(PREFIX)/share
PAGES := revfs.1 revfs.7 mount.revfs.8
HELPERS := mount.revfs mount.fuse.revfs

.PHONY: manual manual-packages install install-files uninstall deb

manual: $(PAGES:%=build/man/%)

build/man/revfs.1: build/revfs .packaging/help-to-scdoc
build/man/%: docs/man/%.scd
	@mkdir -p $(@D)
	@echo "scdoc $<"
	@command -v scdoc >/dev/null || { echo "The manual pages need the package scdoc." >&2; exit 1; }
	@.packaging/help-to-scdoc build/revfs <$< >$@.scd
	@scdoc <$@.scd >$@

install:
	@$(PACKAGES) install build run manual
	@$(MAKE) $(BUILD) install-files

install-files: build/revfs manual
	install -D -m 755 build/revfs "$(BIN)/revfs"
	install -D -m 644 .packaging/completion.bash "$(SHARE)/bash-completion/completions/revfs"
	for page in $(PAGES); do \
		install -D -m 644 build/man/$$page "$(SHARE)/man/man$${page##*.}/$$page" || exit; done
	sed 's|@PREFIX@|$(PREFIX)|' .packaging/revfs@.service.in | \
		install -D -m 644 /dev/stdin "$(DESTDIR)$(UNITDIR)/revfs@.service"
	test -d "$(DESTDIR)$(HELPERDIR)" || install -d "$(DESTDIR)$(HELPERDIR)"
	for helper in $(HELPERS); do \
		ln -sf "$(PREFIX)/bin/revfs" "$(DESTDIR)$(HELPERDIR)/$$helper" || exit; done

uninstall:
	rm -f "$(BIN)/revfs" "$(SHARE)/bash-completion/completions/revfs" \
		"$(DESTDIR)$(UNITDIR)/revfs@.service" $(HELPERS:%="$(DESTDIR)$(HELPERDIR)/%")
	for page in $(PAGES); do rm -f "$(SHARE)/man/man$${page##*.}/$$page" || exit; done

deb:
	@$(PACKAGES) install build manual deb
	@$(MAKE) $(BUILD) all manual
	@.packaging/make-deb $(VERSION) build
