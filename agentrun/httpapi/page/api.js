const tokenKey = 'agent-runs-token';

export const setToken = token => sessionStorage.setItem(tokenKey, token);
const token = () => sessionStorage.getItem(tokenKey) ?? '';

/** Moves the token of a link out of the address bar. It reports whether there was one. */
export function takeTokenFromLink() {
  const given = new URLSearchParams(location.hash.slice(1)).get('token');
  if (given) {
    setToken(given);
    history.replaceState(null, '', location.pathname + location.search);
  }
  return Boolean(given);
}

/** JSON.parse that keeps the digits of a number that JavaScript would round, so that a person sees the real arguments. */
export const parse = text => JSON.parse(text, (_, value, context) =>
  typeof value === 'number' && context && context.source !== String(value) ? JSON.rawJSON(context.source) : value);

export async function request(method, path, body) {
  const response = await fetch('api/' + path, {
    method,
    headers: {'Authorization': 'Bearer ' + token(), 'Content-Type': 'application/json'},
    body: body && JSON.stringify(body),
  });
  if (!response.ok) {
    const {error} = await response.json().catch(() => ({}));
    throw Object.assign(new Error(error ?? response.statusText), {status: response.status});
  }
  return response;
}

export const api = async (method, path, body) => parse(await (await request(method, path, body)).text());

/** Streams a run's events from a cursor, and resumes after the last one when the socket drops. It returns a function that stops. */
export function follow(runId, cursor, onEvent, onOnline) {
  let place = {from: cursor}, socket, retry;
  const connect = () => {
    const url = new URL('ws?' + new URLSearchParams({runId, ...place}), location.href);
    url.protocol = url.protocol.replace('http', 'ws');
    const encoded = btoa(token()).replaceAll('+', '-').replaceAll('/', '_').replaceAll('=', '');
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
