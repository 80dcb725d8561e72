// Logging in and out. With no users, none of this shows.

import { byId, say } from "./dom.js";
import { ask } from "./service.js";

export const session = { user: null, token: null, has_users: false, login_to_read: false };
let afterLogin;

function take(answer) {
  Object.assign(session, answer);
  byId("account").hidden = !session.has_users;
  say("account", session.user ? `Log out ${session.user}` : "Log in");
  dispatchEvent(new Event("session"));
}

export const refreshSession = () => ask("session").then(take, () => {});

/** Resolves with whether somebody is logged in, once they have or have given up. */
export function logIn() {
  if (session.user) return Promise.resolve(true);
  byId("login-cancel").hidden = session.login_to_read;
  say("login-fault", session.has_users ? "" : "There are no users yet. The technician adds one with: minewatch user add");
  if (!byId("login").open) byId("login").showModal();
  const earlier = afterLogin;
  return new Promise((resolve) => (afterLogin = (done) => [earlier?.(done), resolve(done)]));
}

/** A change. If the login has run out meanwhile, it is asked for again, so that no work is lost. */
export async function change(path, body) {
  if (!(await logIn())) throw new Error("you are not logged in");
  try {
    return await ask(path, body, session.token);
  } catch (error) {
    if (error.status !== 401 && error.status !== 403) throw error;
    await refreshSession();
    if (!(await logIn())) throw error;
    return ask(path, body, session.token);
  }
}

byId("login-form").onsubmit = async (submit) => {
  submit.preventDefault();
  try {
    take(await ask("login", { name: byId("login-name").value.trim(), password: byId("login-password").value }));
    byId("login").close();
  } catch (error) {
    say("login-fault", `Not logged in: ${error.message}.`);
  }
  byId("login-password").value = "";
};
byId("login").onclose = () => {
  if (session.login_to_read && !session.user) return byId("login").showModal();
  afterLogin?.(Boolean(session.user));
  afterLogin = null;
};
byId("login-cancel").onclick = () => byId("login").close();
byId("account").onclick = async () => {
  if (!session.user) return logIn();
  await ask("logout", {}, session.token).then(take, refreshSession);
  if (session.login_to_read) location.reload();
};
