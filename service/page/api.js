// The service's routes for people, and the shapes of their answers.

import {Client} from './shared/client.js';

/** @typedef {'allow' | 'require_approval' | 'dry_run' | 'block'} Verdict */

/**
 * @typedef {object} Approval A parked call. One id never stands for other arguments.
 * @property {string} id
 * @property {'pending' | 'approved' | 'modified' | 'denied'} state
 * @property {string} tool
 * @property {string} identity
 * @property {string} session
 * @property {string} server
 * @property {string} args_text
 * @property {object} [script]
 * @property {{kind: string, value: string, operation?: string}[]} targets
 * @property {string[]} reason_codes
 * @property {string[]} messages
 * @property {number} needed
 * @property {string[]} approved_by
 * @property {boolean} can_modify
 * @property {string} expires_at
 */

/**
 * @typedef {object} Call A recorded call, with its arrivals folded into one.
 * @property {string} id
 * @property {string} at
 * @property {string} tool
 * @property {string} identity
 * @property {string} session
 * @property {string} server
 * @property {Verdict} verdict
 * @property {Verdict} [shadow_verdict]
 * @property {string[]} reason_codes
 * @property {string} message
 * @property {Record<string, string>} shown
 * @property {string[]} approved_by
 * @property {string} denied_by
 * @property {'refused' | 'ok' | 'error' | 'skipped' | 'unknown'} status
 */

/**
 * @typedef {object} Budget One account of a budget. Its amounts are exact decimals.
 * @property {string} budget
 * @property {string[]} per
 * @property {string[]} for Is empty while nothing has been spent.
 * @property {string} window
 * @property {string} [resets]
 * @property {string} max
 * @property {string} spent
 * @property {string} left
 */

/**
 * @typedef {object} View One screen of the console, whose section has the id `name`.
 * @property {string} name
 * @property {string} tab The tab that it belongs to.
 * @property {number} interval The milliseconds between refreshes.
 * @property {(place: URLSearchParams) => void} open Is told the address, before the first refresh.
 * @property {(signal: AbortSignal) => Promise<void>} refresh Fetches and draws.
 */

const readTimeout = 30000;

// Two consoles under different prefixes of one site keep different tokens.
export const client = new Client('toolgate-token:' + new URL('.', location.href).pathname, 'v1/');

/** What the server said of itself and of the person, at sign-in. */
export const server = {name: '', proofs: false, clockAhead: 0};

/**
 * Reads a route. A server that does not answer counts as one that cannot be reached.
 * @param {string} path
 * @param {AbortSignal} signal
 * @param {Record<string, string>} [query] Blank values are left out.
 * @returns {Promise<any>}
 */
export function read(path, signal, query = {}) {
  const given = withoutBlanks(query);
  const url = given.size > 0 ? `${path}?${given}` : path;
  return client.json('GET', url, undefined, AbortSignal.any([signal, AbortSignal.timeout(readTimeout)]));
}

/**
 * Returns the address of a place in the console.
 * @param {Record<string, string>} place
 * @returns {string}
 */
export const linkTo = place => '#' + withoutBlanks(place);

/** @param {Record<string, string>} values */
const withoutBlanks = values => new URLSearchParams(Object.entries(values).filter(([, value]) => value));
