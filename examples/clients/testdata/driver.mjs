// @ts-check
// Makes the call that a test describes, and prints what came of it.
import { Client } from "../javascript/toolgate.mjs";

const plan = JSON.parse(process.argv[2]);
/** @type {string[]} */
const runs = [];

/** @param {Record<string, any>} args */
async function run(args) {
  runs.push(JSON.stringify(args));
  if (plan.fails) {
    throw new Error(`${plan.fails} \udcff`);
  }
  return plan.returns_no_json ? BigInt(1) : plan.returns || undefined;
}

/** @type {(outcome: string, text: string) => void} */
const report = (outcome, text) => console.log(JSON.stringify({ outcome, text, runs }));

const gate = new Client(plan.url, plan.token, { identity: "bot", session: "s" });
gate.call(plan.tool, { n: 1 }, run, { facts: { ok: true }, wait: plan.wait * 1000 }).then(
  (result) => report("result", JSON.stringify(result)),
  (error) => report(error.name, error.message),
);
