export type Page = readonly [status: number, contentType: string, body: string];

export const textPage = (status: number, line: string): Page => [status, 'text/plain; charset=utf-8', `${line}\n`];
