/** The mean of about the last `span` values. */
export class Average {
  value = 0;
  count = 0;
  readonly #span: number;

  constructor(span: number) {
    this.#span = span;
  }

  add(value: number): void {
    this.value += (value - this.value) / Math.min(++this.count, this.#span);
  }
}
