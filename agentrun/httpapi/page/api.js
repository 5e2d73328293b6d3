import {Client, parse} from './shared/client.js';

export const client = new Client('agent-runs-token', 'api/');

/** @type {Client['json']} */
export const api = (method, path, body) => client.json(method, path, body);

/** Streams a run's events from a cursor, and resumes after the last one when the socket drops. It returns a function that stops. */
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
