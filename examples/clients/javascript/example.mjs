// @ts-check
// Refunds an order through "toolgate serve --demo", once a person agrees.
import { Client, ToolgateError } from "./toolgate.mjs";

/** @param {Record<string, any>} args */
function getOrder(args) {
  return { id: args.order_id, total: 420, card_number: "4111 1111" };
}

/** @param {Record<string, any>} args */
function refund(args) {
  return { refunded: args.amount };
}

async function main() {
  const url = process.env.TOOLGATE_URL || "http://127.0.0.1:8750";
  const token = process.env.TOOLGATE_AGENT_TOKEN || "";

  const gate = new Client(url, token, { identity: "javascript-agent", session: "chat-8" });
  try {
    console.log(await gate.call("get_order", { order_id: "A-2" }, getOrder));
    console.log(await gate.call("refund", { order_id: "A-2", amount: 250 }, refund, { wait: 600000 }));
  } catch (error) {
    if (!(error instanceof ToolgateError)) {
      throw error;
    }
    console.log(error.message); // words for the model
  }
}

main();
