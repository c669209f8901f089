// What one would write first: Express as usually set up, openpgp.js, and a durable commit per request.
import { createHash } from 'node:crypto';
import type { AddressInfo } from 'node:net';
import { join } from 'node:path';
import Sqlite from 'better-sqlite3';
import express from 'express';
import { createMessage, generateKey, sign } from 'openpgp';

const db = new Sqlite(join(process.argv[2] ?? '.', 'plain.db'));
db.exec(
  'pragma journal_mode = wal; pragma synchronous = full; create table audit (seq integer primary key, time integer, digest text)',
);
const record = db.prepare('insert into audit (time, digest) values (?, ?)');
const { privateKey } = await generateKey({
  type: 'ecc',
  curve: 'ed25519Legacy',
  userIDs: [{ name: 'Bench' }],
  format: 'object',
});

const server = express()
  .post('/sign', express.raw(), async (request, response) => {
    const signature = await sign({
      message: await createMessage({ binary: request.body }),
      signingKeys: privateKey,
      detached: true,
    });
    record.run(Date.now(), createHash('sha256').update(request.body).digest('hex'));
    response.type('application/pgp-signature').send(signature);
  })
  .listen(0, '127.0.0.1', () => console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`));
