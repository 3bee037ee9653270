// Unpacks what page.py packed. A complex array holds real and imaginary parts in turn.
const ARRAY_TYPES = {
  u1: Uint8Array, i4: Int32Array, u4: Uint32Array, f4: Float32Array, f8: Float64Array, c8: Float32Array,
};

async function inflated(text) {
  const letters = atob(text), bytes = new Uint8Array(letters.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = letters.charCodeAt(i);
  return new Response(new Response(bytes).body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
}

// A copy of some part of the page's data, with its arrays in place. `texts` are all the packed ones.
async function unpacked(part, texts) {
  if (part === null || typeof part !== "object") return part;
  if ("dtype" in part) return new ARRAY_TYPES[part.dtype](await inflated(texts[part.array]));
  const values = await Promise.all(Object.values(part).map((value) => unpacked(value, texts)));
  return Array.isArray(part) ? values : Object.fromEntries(Object.keys(part).map((key, i) => [key, values[i]]));
}
