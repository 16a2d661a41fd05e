/** A summary of a set of rows, by which two systems' results are compared. Rows may come and go in any order. */
export class Digest {
  rows = 0;
  checksum = 0;

  static of(rows) {
    const digest = new Digest();
    for (const row of rows) digest.add(row, 1);
    return digest;
  }

  add(row, sign) {
    let hash = 0;
    for (const value of row) {
      if (typeof value === 'number' && value === (value | 0)) hash = mix(hash, value);
      else for (const char of `${value} `) hash = mix(hash, char.charCodeAt(0));
    }
    this.rows += sign;
    this.checksum = (this.checksum + sign * hash) | 0;
  }
}

function mix(hash, next) {
  const product = Math.imul(hash + next + 1, 0x9e3779b1);
  return product ^ (product >>> 15);
}
