# The table's references are weak, and those take nothing out of an archive.
$(OUT)/revfs: LDFLAGS += $(filter $(OUT)/objects/fs/views/%,$(OBJECTS))
