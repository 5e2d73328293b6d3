// @ts-check
// Makes the call that each line of input describes, and prints its fate.
import { createInterface } from "node:readline";
import { Client } from "../javascript/toolgate.mjs";

/** @param {Record<string, any>} plan */
function play(plan) {
  /** @type {string[]} */
  const runs = [];

  /** @param {Record<string, any>} args */
  async function run(args) {
    runs.push(JSON.stringify(args));
    if (plan.fails) {
      throw new Error(`${plan.fails} \udcff`);
    }
    if (plan.returns_cut_text) {
      return ["whole \u{1f600}", "cut \ud83d"];
    }
    return plan.returns_no_json ? BigInt(1) : plan.returns || undefined;
  }

  const gate = new Client(plan.url, plan.token, { identity: "bot", session: "s", timeout: plan.timeout * 1000 });
  return gate.call(plan.tool, { n: 1 }, run, { facts: { ok: true }, wait: plan.wait * 1000 }).then(
    (result) => ({ outcome: "result", text: JSON.stringify(result), runs }),
    (error) => ({ outcome: error.name, text: error.message, runs }),
  );
}

createInterface({ input: process.stdin }).on("line", async (line) => {
  console.log(JSON.stringify(await play(JSON.parse(line))));
});
