// @ts-check
// A client of "toolgate serve", in one file with no dependencies. Copy it.
//
//   const gate = new Client("http://127.0.0.1:8750", token, { identity: "support-bot" });
//   try {
//     result = await gate.call("refund", { order_id: "A-1", amount: 40 }, refund);
//   } catch (error) {
//     if (!(error instanceof ToolgateError)) throw error;
//     result = error.message; // words for the model
//   }
//
// It fails closed. The tool runs only after a clear allow, and its result comes
// back only as the service has passed it. Times are in milliseconds.

/** @typedef {Record<string, any>} JSONObject */
/** @typedef {{status: number, text: string, body: JSONObject}} Answer With no answer, the status is 0. */

const pollPause = 500;
const endPauses = [200, 1000, 3000]; // between tries to report an ending

/** There is no result. The message is fit to hand to the model. */
export class ToolgateError extends Error {
  /** @param {string} message */
  constructor(message) {
    super(message);
    this.name = new.target.name;
  }
}

/** The call was refused, and the tool did not run. */
export class Denied extends ToolgateError {
  /** @param {JSONObject} refusal */
  constructor(refusal) {
    super(refusal.message);
    /** @type {string} */
    this.verdict = refusal.verdict;
    /** @type {string[]} */
    this.reasonCodes = refusal.reason_codes;
  }
}

/** The call waits for a person. Make it again once they have answered. */
export class Pending extends Denied {
  /** @param {JSONObject} refusal */
  constructor(refusal) {
    super(refusal);
    /** @type {string} */
    this.approvalId = refusal.approval_id;
  }
}

/** The service gave no decision, so the tool did not run. */
export class Unavailable extends ToolgateError {}

/** The tool failed. This has its words, as the policy leaves them. */
export class ToolFailed extends ToolgateError {}

/** The tool did run, but its result may not be shown. */
export class Withheld extends ToolgateError {}

/** Calls one service. */
export class Client {
  /**
   * @param {string} url
   * @param {string} token
   * @param {{identity?: string, session?: string, timeout?: number}} [options]
   */
  constructor(url, token, { identity, session, timeout = 35000 } = {}) {
    if (!/^https?:\/\//i.test(url)) {
      throw new TypeError("the URL must start with http:// or https://");
    }
    if (/^\w+:\/\/[^/]*@/.test(url)) {
      throw new TypeError("the URL must hold no user or password"); // fetch would quote it in words for the model
    }
    if (typeof token !== "string" || !/^[!-~]*$/.test(token.trim())) {
      throw new TypeError("the token must be printable ASCII");
    }
    this.identity = identity;
    this.session = session;
    /**
     * The token stays in this closure, so that logging the client does not show it.
     * @private
     * @type {(path: string, body?: string) => Promise<Answer>}
     */
    this.send = (path, body) => send(url.replace(/\/+$/, "") + path, token.trim(), timeout, body);
  }

  /**
   * Runs the tool if the policy allows it, and returns its result.
   *
   * @param {string} tool
   * @param {JSONObject} args
   * @param {(args: JSONObject) => unknown} run Gets the arguments that were judged, which a person may have changed.
   * @param {{session?: string, facts?: JSONObject, wait?: number}} [options] A call that needs a person waits up to wait.
   * @returns {Promise<any>}
   */
  async call(tool, args, run, { session = this.session, facts, wait = 0 } = {}) {
    const body = JSON.stringify({ tool, args, identity: this.identity, session, facts });
    const permit = await this.begin(body, Date.now() + wait);
    let ending;
    try {
      requireExactIntegers(permit.text);
      ending = success(await run(permit.body.args));
    } catch (error) {
      ending = failure(error instanceof Error ? error.message : String(error));
    }
    return this.end(permit.body.id, ending);
  }

  /**
   * @private
   * @param {string} body
   * @param {number} deadline
   * @returns {Promise<Answer>}
   */
  async begin(body, deadline) {
    for (;;) {
      const answer = await this.send("/v1/calls", body);
      const { verdict, id, args, approval_id: approvalId } = answer.body;
      if (answer.status === 200 && verdict === "allow" && typeof id === "string" && isObject(args)) {
        return answer;
      }
      if (answer.status !== 403 || verdict === undefined) {
        throw new Unavailable(`The call was not judged, so nothing ran: ${causeOf(answer)}`);
      }
      if (approvalId === undefined) {
        throw new Denied(answer.body);
      }
      const answered = await this.waitForAnswer(approvalId, deadline);
      if (!answered) {
        throw new Pending(answer.body);
      }
    }
  }

  /**
   * @private
   * @param {string} approvalId
   * @param {number} deadline
   * @returns {Promise<boolean>}
   */
  async waitForAnswer(approvalId, deadline) {
    while (Date.now() < deadline) {
      await sleep(pollPause);
      const answer = await this.send(`/v1/parked/${encodeURIComponent(approvalId)}`);
      if (answer.body.waiting === false) {
        return true;
      }
    }
    return false;
  }

  /**
   * @private
   * @param {string} id
   * @param {string} ending
   * @returns {Promise<any>}
   */
  async end(id, ending) {
    const path = `/v1/calls/${encodeURIComponent(id)}/end`;
    let answer = await this.send(path, ending);
    for (const pause of endPauses) {
      if (![0, 502, 503, 504].includes(answer.status)) {
        break;
      }
      await sleep(pause);
      answer = await this.send(path, ending);
    }

    const { status, body } = answer;
    if (status === 200 && "error" in body) {
      throw new ToolFailed(body.error);
    }
    if (status === 200 && "result" in body) {
      return body.result;
    }
    if (status === 403 && "message" in body) {
      throw new Withheld(body.message);
    }
    throw new Withheld(`The tool did run, so do not repeat the call; but its result could not be checked: ${causeOf(answer)}`);
  }
}

/**
 * Posts the body, or with none gets the URL. It follows no redirect, so the token goes nowhere else.
 *
 * @param {string} url
 * @param {string} token
 * @param {number} timeout
 * @param {string} [body]
 * @returns {Promise<Answer>}
 */
async function send(url, token, timeout, body) {
  try {
    const response = await fetch(url, {
      method: body === undefined ? "GET" : "POST",
      headers: { "Authorization": `Bearer ${token}`, "Content-Type": "application/json" },
      body,
      redirect: "manual",
      signal: AbortSignal.timeout(timeout),
    });
    const text = await response.text();
    return { status: response.status, text, body: decode(text) };
  } catch (error) {
    const cause = error instanceof Error && error.cause ? error.cause : error;
    return { status: 0, text: "", body: { error: `the service did not answer: ${cause}` } };
  }
}

/**
 * @param {string} text
 * @returns {JSONObject}
 */
function decode(text) {
  try {
    const value = JSON.parse(text);
    return isObject(value) ? value : {};
  } catch {
    return {};
  }
}

/**
 * A person's edit may hold an integer that JSON.parse rounds, and the tool must not run on another.
 *
 * @param {string} text
 */
function requireExactIntegers(text) {
  const outsideStrings = text.replace(/\\./g, "").replace(/"[^"]*"/g, "");
  for (const number of outsideStrings.match(/[\d.eE+]{16,}/g) || []) {
    if (/^\d+$/.test(number) && String(Number(number)) !== number) {
      throw new RangeError("the tool did not run: its arguments hold an integer that JavaScript would round");
    }
  }
}

/**
 * @param {unknown} result
 * @returns {string}
 */
function success(result) {
  try {
    return JSON.stringify({ result: result === undefined ? null : result }, wellFormed);
  } catch (error) {
    return failure(`the tool ran, but its result is not JSON: ${error}`);
  }
}

/**
 * @param {string} text
 * @returns {string}
 */
function failure(text) {
  return JSON.stringify({ error: text }, wellFormed);
}

/**
 * Text that was cut in the middle of an emoji would have the whole ending refused.
 *
 * @param {string} _key
 * @param {unknown} value
 * @returns {unknown}
 */
function wellFormed(_key, value) {
  return typeof value === "string" ? value.replace(/\p{Surrogate}/gu, "\ufffd") : value;
}

/** @type {(answer: Answer) => string} */
const causeOf = (answer) => answer.body.error || `an unexpected answer, status ${answer.status}`;

/** @type {(value: unknown) => boolean} */
const isObject = (value) => typeof value === "object" && value !== null && !Array.isArray(value);

/** @type {(milliseconds: number) => Promise<void>} */
const sleep = (milliseconds) => new Promise((resolve) => setTimeout(resolve, milliseconds));
