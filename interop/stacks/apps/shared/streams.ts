export async function* notesOf(...texts: string[]) {
  for (const text of texts) yield { text };
}

export async function joined(notes: AsyncIterable<{ text: string; caller: string }>) {
  let [text, caller] = ['', ''];
  for await (const note of notes) [text, caller] = [text + note.text, note.caller];
  return { text, caller };
}
