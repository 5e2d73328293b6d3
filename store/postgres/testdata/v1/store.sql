-- Format version 1, from pg_dump, without its settings and the schema's name.
CREATE TABLE toolgate_entries (
    key bytea NOT NULL,
    expires bigint,
    value bytea NOT NULL
);
CREATE TABLE toolgate_format (
    version integer NOT NULL
);
INSERT INTO toolgate_entries VALUES ('\x62797465732f00ff', NULL, '\x00ff');
INSERT INTO toolgate_entries VALUES ('\x67756172642f76312f636f756e7465722f686f75727c746f6f6c7c323032362d30312d33315430393a30303a30305a7c726566756e64', 1769853660000000, '\x3431');
INSERT INTO toolgate_entries VALUES ('\x67756172642f76312f7370656e742f3432', 1769853600000000, '\x');
INSERT INTO toolgate_entries VALUES ('\x6c6170736564', 1769850001000000, '\x78');
INSERT INTO toolgate_format VALUES (1);
ALTER TABLE ONLY toolgate_entries
    ADD CONSTRAINT toolgate_entries_pkey PRIMARY KEY (key);
ALTER TABLE ONLY toolgate_format
    ADD CONSTRAINT toolgate_format_pkey PRIMARY KEY (version);
CREATE INDEX toolgate_expiry ON toolgate_entries USING btree (expires) WHERE (expires IS NOT NULL);
