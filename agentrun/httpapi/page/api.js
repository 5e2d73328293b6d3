import {Client, parse} from './shared/client.js';

/**
 * @typedef {Record<string, any>} Agent A node of a run, as the server sends it.
 * @typedef {Record<string, any> & {id: string, nodes: Record<string, Agent>}} Run
 * @typedef {Record<string, any> & {type: string, ts: string}} RunEvent
 */

export const client = new Client('agent-runs-token', 'api/');

/** @type {Client['json']} */
export const api = (method, path, body) => client.json(method, path, body);

/**
 * Streams a run's events from a cursor, and resumes after the last one when the socket drops.
 * @param {string} runId
 * @param {string} cursor
 * @param {(event: RunEvent) => void} onEvent
 * @param {(online: boolean) => void} onOnline
 * @returns {() => void} What stops it.
 */
export function follow(runId, cursor, onEvent, onOnline) {
  let place = {from: cursor}, socket, retry;
  const connect = () => {
    const url = new URL('ws?' + new URLSearchParams({runId, ...place}), location.href);
    url.protocol = url.protocol.replace('http', 'ws');
    const encoded = btoa(client.token()).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
    socket = new WebSocket(url, ['agent-runs', 'bearer.' + encoded]);
    socket.onopen = () => onOnline(true);
    socket.onmessage = message => {
      const event = parse(message.data);
      place = {after: event.cursor};
      onEvent(event);
    };
    socket.onclose = () => {
      onOnline(false);
      retry = setTimeout(connect, 1000);
    };
  };
  connect();
  return () => {
    clearTimeout(retry);
    socket.onclose = socket.onmessage = null;
    socket.close();
  };
}
