// The token comes after the "#" of the address, which a browser never sends by itself.
const link = new URLSearchParams(location.hash.slice(1));
if (link.has("token")) sessionStorage.setItem("token", link.get("token"));
history.replaceState(null, "", "/");
addEventListener("hashchange", () => location.reload());
if (link.has("ticket")) {
  const answer = await fetch("api/token", { headers: { Authorization: `Bearer ${link.get("ticket")}` } });
  if (answer.ok) sessionStorage.setItem("token", (await answer.json()).token);
}

async function request(path, options = {}) {
  const headers = { Authorization: `Bearer ${sessionStorage.getItem("token")}` };
  const answer = await fetch(`api/${path}`, { ...options, headers }).catch(() => {
    throw new Error("streamrec teach has stopped. Your takes are saved; start it again to go on.");
  });
  if (!answer.ok) throw new Error((await answer.json()).error);
  return answer;
}

export const get = async (path) => (await request(path)).json();
export const download = async (path) => (await request(path)).blob();
export const upload = async (path, body) => (await request(path, { method: "POST", body })).json();
export const post = (path, fields = {}) => upload(path, JSON.stringify(fields));
