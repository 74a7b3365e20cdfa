"""The run file: its keys, how it is read and overridden, and which changes a resumed run allows."""
