// Requests with a bearer token, and JSON that keeps its numbers.

/**
 * JSON.parse that keeps the digits of a number that JavaScript would change. Such a
 * number becomes a JSON.rawJSON value, which JSON.stringify writes as it came.
 * @param {string} text
 * @returns {any}
 */
export function parse(text) {
  return JSON.parse(text, (_, value, context) => {
    if (typeof value !== 'number') return value;
    if (context) return context.source === String(value) ? value : JSON.rawJSON(context.source);
    if (Math.abs(value) > Number.MAX_SAFE_INTEGER) {
      throw new Error('This browser would round a large number. Use a newer one.');
    }
    return value;
  });
}

/** A request that failed. */
export class RequestError extends Error {
  /**
   * @param {string} message
   * @param {number} status The HTTP status, or 0 if no answer came.
   */
  constructor(message, status) {
    super(message);
    this.status = status;
  }
}

/** @returns {never} */
function noAnswer() {
  throw new RequestError('The server cannot be reached.', 0);
}

/** One page's way to its server. */
export class Client {
  /**
   * @param {string} tokenKey The name under which the browser keeps the token.
   * @param {string} base What precedes each path. It is relative, so that the page works under any prefix.
   */
  constructor(tokenKey, base) {
    this.tokenKey = tokenKey;
    this.base = base;
  }

  /** @returns {string} */
  token() {
    return sessionStorage.getItem(this.tokenKey) ?? localStorage.getItem(this.tokenKey) ?? '';
  }

  /**
   * @param {string} token
   * @param {boolean} [lasting] Whether other tabs, and later visits, have it too.
   */
  setToken(token, lasting = false) {
    if (/[^ -~]/.test(token)) throw new Error('That is not a token: it has a character that no token has.');
    const storage = lasting ? localStorage : sessionStorage;
    sessionStorage.removeItem(this.tokenKey);
    storage.setItem(this.tokenKey, token);
  }

  forgetToken() {
    sessionStorage.removeItem(this.tokenKey);
    localStorage.removeItem(this.tokenKey);
  }

  /**
   * Moves the token of a link out of the address bar.
   * @returns {boolean} Whether there was one.
   */
  takeTokenFromLink() {
    const fragment = new URLSearchParams(location.hash.slice(1));
    const given = fragment.get('token');
    if (!given) return false;
    fragment.delete('token');
    const rest = fragment.size > 0 ? '#' + fragment : '';
    history.replaceState(null, '', location.pathname + location.search + rest);
    this.setToken(given);
    return true;
  }

  /**
   * @param {string} method
   * @param {string} path
   * @param {object | string} [body] A value, or JSON text to send as it is.
   * @param {AbortSignal} [signal]
   * @returns {Promise<Response>} It rejects with a RequestError for any answer but success.
   */
  async request(method, path, body, signal) {
    const headers = new Headers({'Content-Type': 'application/json'});
    if (this.token()) headers.set('Authorization', 'Bearer ' + this.token());
    const text = typeof body === 'string' ? body : JSON.stringify(body);
    const response = await fetch(this.base + path, {method, headers, body: text, signal}).catch(noAnswer);
    if (response.ok) return response;
    const {error} = await response.json().catch(() => ({}));
    throw new RequestError(error ?? `The server answered ${response.status}.`, response.status);
  }

  /**
   * Is request, for an answer in JSON.
   * @param {string} method
   * @param {string} path
   * @param {object | string} [body]
   * @param {AbortSignal} [signal]
   * @returns {Promise<any>}
   */
  async json(method, path, body, signal) {
    const response = await this.request(method, path, body, signal);
    const text = await response.text().catch(noAnswer);
    return text ? parse(text) : undefined;
  }
}
