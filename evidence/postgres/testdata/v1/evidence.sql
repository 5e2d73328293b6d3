-- Format version 1, from pg_dump, without its settings and the schema's name.
CREATE TABLE toolgate_checkpoints (
    id bigint NOT NULL,
    newest text NOT NULL,
    witnessed text NOT NULL
);
CREATE TABLE toolgate_log (
    version integer NOT NULL,
    log_id text NOT NULL
);
CREATE TABLE toolgate_order (
    "position" bigint NOT NULL,
    record_id bigint NOT NULL,
    calls bigint NOT NULL,
    ends bigint NOT NULL,
    segment integer NOT NULL,
    segment_bytes integer NOT NULL,
    chain bytea NOT NULL
);
CREATE TABLE toolgate_policies (
    digest text NOT NULL COLLATE pg_catalog."C",
    text bytea NOT NULL
);
CREATE TABLE toolgate_pruned (
    before_position bigint NOT NULL
);
CREATE TABLE toolgate_records (
    id bigint NOT NULL,
    number bigint NOT NULL,
    at timestamp with time zone NOT NULL,
    is_result boolean NOT NULL,
    writer text NOT NULL COLLATE pg_catalog."C",
    event_id text COLLATE pg_catalog."C",
    call_id text COLLATE pg_catalog."C",
    tool text COLLATE pg_catalog."C",
    identity text COLLATE pg_catalog."C",
    session text COLLATE pg_catalog."C",
    server text COLLATE pg_catalog."C",
    verdict text COLLATE pg_catalog."C",
    record text NOT NULL
)
WITH (toast_tuple_target='8160');
ALTER TABLE toolgate_records ALTER COLUMN id ADD GENERATED ALWAYS AS IDENTITY (
    SEQUENCE NAME toolgate_records_id_seq
    START WITH 1
    INCREMENT BY 1
    NO MINVALUE
    NO MAXVALUE
    CACHE 1
);
CREATE TABLE toolgate_segments (
    index integer NOT NULL,
    first_position bigint NOT NULL,
    header text NOT NULL
);
CREATE TABLE toolgate_settled (
    record_id bigint NOT NULL
);
CREATE TABLE toolgate_tree (
    "position" bigint NOT NULL,
    key bigint NOT NULL,
    hashes bytea NOT NULL
);
INSERT INTO toolgate_checkpoints VALUES (1, 'toolgate/4f1135ffd5414978ad389a37371234db
4
s/9fO24qjw86auJ/kodyI9MT/o6nGiCG5CeuX7DhXWQ=

— toolgate/4f1135ffd5414978ad389a37371234db 0CJMua3nmKp287G4Pjn2IvD1YhUmQlJtkxJXYQP2Em8+Z1Uk7Sfe2U0PNE/tSSYtpN9MjqVDv2p/3Mrk7m7uJYjSlgY=
', '');
INSERT INTO toolgate_checkpoints VALUES (2, 'toolgate/4f1135ffd5414978ad389a37371234db
7
D8carFteARYpOoFNraEv/Rrl2cEM/1PoyzJl94p93Ro=

— toolgate/4f1135ffd5414978ad389a37371234db 0CJMuey3Y/kOttpgBJ0PkCP+FqF/uNk5F5zDMcEBYi22mXsR2JMI1OPo79Rgb+WXFle5wDYCti+eaSHCUpeLOImAUgM=
', '');
INSERT INTO toolgate_log VALUES (1, '4f1135ffd5414978ad389a37371234db');
INSERT INTO toolgate_order VALUES (0, 1, 1, 0, 1, 2200, '\x0956dd4ddbffafe8f1319fd56641901e9393f7dd08e6d72d00e79c7acd2b5f68');
INSERT INTO toolgate_order VALUES (1, 2, 1, 1, 1, 2526, '\x039722616851e827569ecd36953ac3f35791ac72b84f0370dec36ee87155c7d5');
INSERT INTO toolgate_order VALUES (2, 3, 2, 0, 1, 4539, '\x163722d46eca6eb3c497a6caa06ba080d38a95890ca0e3eaa15e89899acbedd3');
INSERT INTO toolgate_order VALUES (3, 4, 3, 0, 1, 6448, '\x6c19c87acd369c57ef2599a9900e28b2a267eccdca644195040b59a92a0682d1');
INSERT INTO toolgate_order VALUES (4, 5, 3, 3, 1, 6793, '\xc2d3ff6ce2253905117040a40a4bcd59a72f5c63727f02669213c943fedf9a75');
INSERT INTO toolgate_order VALUES (5, 6, 4, 0, 1, 8702, '\x48576d5edb4f611b4acd9660b5053bba2b736680bc24c750de8733bbc7b40318');
INSERT INTO toolgate_order VALUES (6, 7, 4, 4, 1, 9028, '\x6a5c4340d7e3a3da5b1f09705058efacf9a41d5413b4475455ad78ec7b1df5a1');
INSERT INTO toolgate_policies VALUES ('320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832', '\x232052656164696e67206973206861726d6c6573732c2065786365707420666f72206d616c6c6f72792e0a64656661756c745f766572646963743a20626c6f636b0a72756c65733a0a20202d206e616d653a2072656164730a202020206566666563743a20616c6c6f770a202020206d617463683a207b746f6f6c5f6e616d65733a205b726561645d7d0a20202020726571756972653a205b7b657870723a20226964656e7469747920213d20276d616c6c6f727927227d5d0a');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (1, 1, '2026-12-21 08:33:28.633994+00', false, 'bxemssklerngi5ecbvcyiogkpo', 'c0630f96fd5b83570c7bc565', 'c0630f96fd5b83570c7bc565', 'read', 'ann', '', '', 'allow', '{"call":{"reason_codes":["matched_rule_reads"],"matched_rules":["reads"],"runs":true,"identity":"ann","trace":{"args_digest":"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a","created_at":"2026-12-21T08:33:28.633799752Z","event_id":"c0630f96fd5b83570c7bc565","intent_digest":"55a413f9e73193f5649424691caf9fa8a326e77ba8cde3bd7e660f4fb3400306","latency_ms":0.196,"observed_at":"2026-12-21T08:33:28.633994872Z","policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0","producer_version":"0.1.0","relationship":{"agent_chain":[{"identity":"ann","role":"requester"}],"edges":[{"from":{"id":"ann","kind":"agent"},"kind":"calls","to":{"id":"read","kind":"tool"}},{"from":{"id":"read","kind":"tool"},"kind":"governed_by","to":{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"}}],"entity_refs":[{"id":"ann","kind":"agent"},{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"},{"id":"read","kind":"tool"},{"id":"ae512ec7e117a229f86ff0f6","kind":"trace"}],"policy_ref":{"policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0"},"related_entity_ids":["320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","ae512ec7e117a229f86ff0f6","ann","read"]},"schema_id":"gait.gate.trace","schema_version":"1.0.0","signature":{"alg":"ed25519","key_id":"34750f98bd59fcfc946da45aaabe933be154a4b5094e1c4abf42866505f3c97e","sig":"oVKuF5wlt3l2lO/AizvrLWMn7jMciajm807vRkhx5c3YJUmI0OmfqI7S+AS5t24jbN0cqGjNL5bvnc5fsoSaCQ==","signed_digest":"938f7869ea57ee9be245cf78c020ff1b4e5d4e230c81ac2562ce0dde97577d13"},"tool_name":"read","trace_id":"ae512ec7e117a229f86ff0f6","verdict":"allow"}}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (2, 1, '2026-12-21 08:33:28.643087+00', true, 'bxemssklerngi5ecbvcyiogkpo', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"result":{"call":1,"status":"ok","ended_at":"2026-12-21T08:33:28.643087147Z","digest":"58bf5b5478e5d1fb7441daeff9fd1ed60a4ad5fbfabc64715cd8608f3f59f6da","log_id":"bxemssklerngi5ecbvcyiogkpo","event_id":"c0630f96fd5b83570c7bc565"}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (3, 1, '2026-12-21 08:33:28.645823+00', false, 'hipjjlrhegggdiqlnxa3buupud', '2265219f4913c234b20c90e3', '2265219f4913c234b20c90e3', 'read', 'mallory', '', '', 'block', '{"call":{"reason_codes":["matched_rule_reads","requirement_not_met"],"matched_rules":["reads"],"identity":"mallory","messages":["identity != ''mallory''"],"trace":{"args_digest":"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a","created_at":"2026-12-21T08:33:28.645625401Z","event_id":"2265219f4913c234b20c90e3","intent_digest":"96e2003c09c8044c07aa6f6f84ac7a28a115401f7d27be66a8523d7dd63be54d","latency_ms":0.199,"observed_at":"2026-12-21T08:33:28.645823616Z","policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0","producer_version":"0.1.0","relationship":{"agent_chain":[{"identity":"mallory","role":"requester"}],"edges":[{"from":{"id":"mallory","kind":"agent"},"kind":"calls","to":{"id":"read","kind":"tool"}},{"from":{"id":"read","kind":"tool"},"kind":"governed_by","to":{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"}}],"entity_refs":[{"id":"mallory","kind":"agent"},{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"},{"id":"read","kind":"tool"},{"id":"41a216516344952c219b6cb4","kind":"trace"}],"policy_ref":{"policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0"},"related_entity_ids":["320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","41a216516344952c219b6cb4","mallory","read"]},"schema_id":"gait.gate.trace","schema_version":"1.0.0","signature":{"alg":"ed25519","key_id":"34750f98bd59fcfc946da45aaabe933be154a4b5094e1c4abf42866505f3c97e","sig":"eXJOp0VFg7d4z/X/TLzD3KznOW85Yj/1wEXJ5gZImnOCciRkKQWo3CR/dzQVRdPyTqTewkgtHSVmtsZMpQe4Bw==","signed_digest":"321757cef11839f9e30cd4d14b7dfd5c8e87e0241ce38fd5fbfacd9428c3b289"},"tool_name":"read","trace_id":"41a216516344952c219b6cb4","verdict":"block","violations":["requirement_not_met"]}}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (4, 2, '2026-12-21 08:33:28.65408+00', false, 'hipjjlrhegggdiqlnxa3buupud', '22fbe825a41314de1cb486e6', '22fbe825a41314de1cb486e6', 'read', 'ann', '', '', 'allow', '{"call":{"reason_codes":["matched_rule_reads"],"matched_rules":["reads"],"runs":true,"identity":"ann","trace":{"args_digest":"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a","created_at":"2026-12-21T08:33:28.653869692Z","event_id":"22fbe825a41314de1cb486e6","intent_digest":"55a413f9e73193f5649424691caf9fa8a326e77ba8cde3bd7e660f4fb3400306","latency_ms":0.211,"observed_at":"2026-12-21T08:33:28.654080431Z","policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0","producer_version":"0.1.0","relationship":{"agent_chain":[{"identity":"ann","role":"requester"}],"edges":[{"from":{"id":"ann","kind":"agent"},"kind":"calls","to":{"id":"read","kind":"tool"}},{"from":{"id":"read","kind":"tool"},"kind":"governed_by","to":{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"}}],"entity_refs":[{"id":"ann","kind":"agent"},{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"},{"id":"read","kind":"tool"},{"id":"ae512ec7e117a229f86ff0f6","kind":"trace"}],"policy_ref":{"policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0"},"related_entity_ids":["320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","ae512ec7e117a229f86ff0f6","ann","read"]},"schema_id":"gait.gate.trace","schema_version":"1.0.0","signature":{"alg":"ed25519","key_id":"34750f98bd59fcfc946da45aaabe933be154a4b5094e1c4abf42866505f3c97e","sig":"2DFY7lKORfilklXxq7n+DR/Tu0pxB8bu5U6+yMtY8FGdHIP8lVriTpv3HkzjURjae2KG5az4F1UznsSSbbw8DA==","signed_digest":"4914146cfae92ea1ce866d0253d76c30bf8d506b42ed9ad88b7c56fba286b755"},"tool_name":"read","trace_id":"ae512ec7e117a229f86ff0f6","verdict":"allow"}}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (5, 2, '2026-12-21 08:33:28.805007+00', true, 'hipjjlrhegggdiqlnxa3buupud', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"result":{"call":2,"status":"error","ended_at":"2026-12-21T08:33:28.805007032Z","digest":"e3b0c44298fc1c149afbf4c8996fb92427ae41e4649b934ca495991b7852b855","not_json":true,"log_id":"hipjjlrhegggdiqlnxa3buupud","event_id":"22fbe825a41314de1cb486e6"}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (6, 3, '2026-12-21 08:33:28.823378+00', false, 'hipjjlrhegggdiqlnxa3buupud', 'ecdac294bee4328d540327a7', 'ecdac294bee4328d540327a7', 'read', 'ann', '', '', 'allow', '{"call":{"reason_codes":["matched_rule_reads"],"matched_rules":["reads"],"runs":true,"identity":"ann","trace":{"args_digest":"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a","created_at":"2026-12-21T08:33:28.823091945Z","event_id":"ecdac294bee4328d540327a7","intent_digest":"55a413f9e73193f5649424691caf9fa8a326e77ba8cde3bd7e660f4fb3400306","latency_ms":0.537,"observed_at":"2026-12-21T08:33:28.823378037Z","policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0","producer_version":"0.1.0","relationship":{"agent_chain":[{"identity":"ann","role":"requester"}],"edges":[{"from":{"id":"ann","kind":"agent"},"kind":"calls","to":{"id":"read","kind":"tool"}},{"from":{"id":"read","kind":"tool"},"kind":"governed_by","to":{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"}}],"entity_refs":[{"id":"ann","kind":"agent"},{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"},{"id":"read","kind":"tool"},{"id":"ae512ec7e117a229f86ff0f6","kind":"trace"}],"policy_ref":{"policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0"},"related_entity_ids":["320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","ae512ec7e117a229f86ff0f6","ann","read"]},"schema_id":"gait.gate.trace","schema_version":"1.0.0","signature":{"alg":"ed25519","key_id":"34750f98bd59fcfc946da45aaabe933be154a4b5094e1c4abf42866505f3c97e","sig":"5pglF1ipyMVuQldw4sPyEKBdZdy3vW7BpuNdHvWLix8QKYsHAuoQ8X6N+2Vm6aS4R2RjUcN9nB/HQP4d1TbsCQ==","signed_digest":"ee59d0420ea19839e35fb16cdd5d3c4e00d98c3c89c12faacd16813ee5a82627"},"tool_name":"read","trace_id":"ae512ec7e117a229f86ff0f6","verdict":"allow"}}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (7, 3, '2026-12-21 08:33:28.82821+00', true, 'hipjjlrhegggdiqlnxa3buupud', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"result":{"call":3,"status":"ok","ended_at":"2026-12-21T08:33:28.828210422Z","digest":"58bf5b5478e5d1fb7441daeff9fd1ed60a4ad5fbfabc64715cd8608f3f59f6da","log_id":"hipjjlrhegggdiqlnxa3buupud","event_id":"ecdac294bee4328d540327a7"}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (8, 2, '2026-12-21 08:33:28.996539+00', false, 'bxemssklerngi5ecbvcyiogkpo', '8ecc71c45791c409ae373fa7', '8ecc71c45791c409ae373fa7', 'read', 'ann', '', '', 'allow', '{"call":{"reason_codes":["matched_rule_reads"],"matched_rules":["reads"],"runs":true,"identity":"ann","trace":{"args_digest":"44136fa355b3678a1146ad16f7e8649e94fb4fc21fe77e8310c060f61caaff8a","created_at":"2026-12-21T08:33:28.99641046Z","event_id":"8ecc71c45791c409ae373fa7","intent_digest":"55a413f9e73193f5649424691caf9fa8a326e77ba8cde3bd7e660f4fb3400306","latency_ms":0.198,"observed_at":"2026-12-21T08:33:28.996539564Z","policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0","producer_version":"0.1.0","relationship":{"agent_chain":[{"identity":"ann","role":"requester"}],"edges":[{"from":{"id":"ann","kind":"agent"},"kind":"calls","to":{"id":"read","kind":"tool"}},{"from":{"id":"read","kind":"tool"},"kind":"governed_by","to":{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"}}],"entity_refs":[{"id":"ann","kind":"agent"},{"id":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","kind":"policy"},{"id":"read","kind":"tool"},{"id":"ae512ec7e117a229f86ff0f6","kind":"trace"}],"policy_ref":{"policy_digest":"320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","policy_id":"gait.gate.policy","policy_version":"1.0.0"},"related_entity_ids":["320f4ed815a446a5599495b287263bf389b7bc539c02778ff2dd2cd6b8ee0832","ae512ec7e117a229f86ff0f6","ann","read"]},"schema_id":"gait.gate.trace","schema_version":"1.0.0","signature":{"alg":"ed25519","key_id":"34750f98bd59fcfc946da45aaabe933be154a4b5094e1c4abf42866505f3c97e","sig":"Di5/F3ENIkn+B+RRZuKZkGJ5131b0rWEBbWi8VrRDWqwd99084+TgnYIBiWjzhIoB5/+a0p57HhMd58HLADkCQ==","signed_digest":"927f227276765edfc769daa1cdf0f4a3a48a7db5b00efd9f289ca8a0115202ae"},"tool_name":"read","trace_id":"ae512ec7e117a229f86ff0f6","verdict":"allow"}}}');
INSERT INTO toolgate_records OVERRIDING SYSTEM VALUE VALUES (9, 2, '2026-12-21 08:33:28.998217+00', true, 'bxemssklerngi5ecbvcyiogkpo', NULL, NULL, NULL, NULL, NULL, NULL, NULL, '{"result":{"call":2,"status":"ok","ended_at":"2026-12-21T08:33:28.998217329Z","digest":"58bf5b5478e5d1fb7441daeff9fd1ed60a4ad5fbfabc64715cd8608f3f59f6da","log_id":"bxemssklerngi5ecbvcyiogkpo","event_id":"8ecc71c45791c409ae373fa7"}}');
INSERT INTO toolgate_segments VALUES (1, 0, '{"chain":"35b0281aa7cc70358e183d18acf07ebd06d3d4594c3973300ed2436f91200443","calls":0,"segment":{"created_at":"2026-12-21T08:33:28.672126962Z","index":1,"log_id":"4f1135ffd5414978ad389a37371234db","producer_version":"0.1.0","schema_id":"toolgate.session.call_log","schema_version":"2.0.0"}}
');
INSERT INTO toolgate_settled VALUES (4);
INSERT INTO toolgate_settled VALUES (7);
INSERT INTO toolgate_tree VALUES (0, -7631317630469895791, '\x306985c5a94322935e6c303f4f4d4507ac5e2fc90e171f73b914485e51e2c8a3');
INSERT INTO toolgate_tree VALUES (1, 8871476774080953863, '\x8dff3e4713f2895d3402e14b2ac11e98ad9cee6ab946ceffa33cb8f486c6f3c4e9a3772d7585eb898d6ab105e14b240012356eb98f50a2686c4dac3b57cea023');
INSERT INTO toolgate_tree VALUES (2, 7910922308692414153, '\xc76e711237e506ea648466bb6590d2220c881d6225505b64dc457ffa318c0c91');
INSERT INTO toolgate_tree VALUES (3, 576535277240785359, '\xf31af3e75439e5121efbc89f0b5b2427831872d6e7c0c52e304a5e9fbebf93a05ef33893ce4cfa33ce2e0025167f6aa55ec99791ade3d500b43ca466906659b9b3ff5f3b6e2a8f0f3a6ae27f92877223d313fe8ea71a2086e427ae5fb0e15d64');
INSERT INTO toolgate_tree VALUES (4, -547278941609979460, '\x90d978559a235cff61dc0e92f0d6dcefb3643fd44b30c578e26e324a3a0331e2');
INSERT INTO toolgate_tree VALUES (5, 580078645407841616, '\x57819c4f9724a6e8d64bcd7d8b35561c81937bd2945657ebed3916802daa3803bb2318bfb2f8b0c1811a2b76fef278e49335eeddad6601dd511bc2d617cc253a');
INSERT INTO toolgate_tree VALUES (6, 307719376196066022, '\x0f52959f08e79dfc433109f0f2038f2af930c2aebc80b456687a97cc961bc824');
SELECT pg_catalog.setval('toolgate_records_id_seq', 9, true);
ALTER TABLE ONLY toolgate_checkpoints
    ADD CONSTRAINT toolgate_checkpoints_pkey PRIMARY KEY (id);
ALTER TABLE ONLY toolgate_log
    ADD CONSTRAINT toolgate_log_pkey PRIMARY KEY (version);
ALTER TABLE ONLY toolgate_order
    ADD CONSTRAINT toolgate_order_pkey PRIMARY KEY ("position");
ALTER TABLE ONLY toolgate_order
    ADD CONSTRAINT toolgate_order_record_id_key UNIQUE (record_id);
ALTER TABLE ONLY toolgate_policies
    ADD CONSTRAINT toolgate_policies_pkey PRIMARY KEY (digest);
ALTER TABLE ONLY toolgate_pruned
    ADD CONSTRAINT toolgate_pruned_pkey PRIMARY KEY (before_position);
ALTER TABLE ONLY toolgate_records
    ADD CONSTRAINT toolgate_records_once UNIQUE (writer, number, is_result);
ALTER TABLE ONLY toolgate_records
    ADD CONSTRAINT toolgate_records_pkey PRIMARY KEY (id);
ALTER TABLE ONLY toolgate_segments
    ADD CONSTRAINT toolgate_segments_first_position_key UNIQUE (first_position);
ALTER TABLE ONLY toolgate_segments
    ADD CONSTRAINT toolgate_segments_pkey PRIMARY KEY (index);
ALTER TABLE ONLY toolgate_settled
    ADD CONSTRAINT toolgate_settled_pkey PRIMARY KEY (record_id);
ALTER TABLE ONLY toolgate_tree
    ADD CONSTRAINT toolgate_tree_pkey PRIMARY KEY ("position");
CREATE INDEX toolgate_records_at ON toolgate_records USING btree (at) WHERE (NOT is_result);
CREATE INDEX toolgate_records_call ON toolgate_records USING btree (call_id) WHERE (NOT is_result);
CREATE INDEX toolgate_records_identity ON toolgate_records USING btree (identity, at) WHERE (NOT is_result);
CREATE INDEX toolgate_records_identity_refused ON toolgate_records USING btree (identity, verdict, at) WHERE ((NOT is_result) AND (verdict <> 'allow'::text));
CREATE INDEX toolgate_records_refused ON toolgate_records USING btree (verdict, at) WHERE ((NOT is_result) AND (verdict <> 'allow'::text));
CREATE INDEX toolgate_records_session ON toolgate_records USING btree (session, at) WHERE (NOT is_result);
CREATE INDEX toolgate_records_tool ON toolgate_records USING btree (tool, at) WHERE (NOT is_result);
CREATE INDEX toolgate_tree_key ON toolgate_tree USING btree (key, "position");
