import { extname } from 'node:path';
import { text } from 'node:stream/consumers';
import { type Command, Option } from 'commander';
import { type MagicOptions, type OpenPgpOptions, SealwaxClient } from '../../client/index.ts';
import { type WaitFlags, whenApproved } from '../approving.ts';
import { wrongUsage } from '../failure.ts';
import { choice, withWaitFlags } from '../options.ts';
import { isSameFile, write } from '../output.ts';
import { openUpload } from '../upload.ts';

type SignFlags = WaitFlags & OpenPgpOptions & MagicOptions & { output?: string };

const TYPE_BY_EXTENSION: Record<string, string> = {
  '.atom': 'application/atom+xml',
  '.xml': 'application/xml',
  '.json': 'application/json',
  '.txt': 'text/plain',
};

// Only OpenPGP takes data too long to hold in memory.
async function isGuarded(client: SealwaxClient, name: string): Promise<boolean> {
  for await (const key of client.keys.findOpenPgp(name)) {
    if (key.name === name) return key.guard !== undefined;
  }
  return false;
}

export function addSignCommand(program: Command): void {
  const sign = program
    .command('sign <key> [file]')
    .summary('sign a file or standard input')
    .description(
      "Sign a file or standard input. The key's use decides the format: an OpenPGP signature, a Magic Envelope or a fulfillment.",
    )
    .option('-o, --output <file>', 'write the result to a file');
  withWaitFlags(sign)
    .optionsGroup('OpenPGP keys:')
    .addOption(choice('--mode <mode>', 'detached, unless given', ['detached', 'cleartext', 'inline']))
    .addOption(choice('--hash <hash>', 'sha256, unless given', ['sha256', 'sha384', 'sha512']))
    .option('--text', 'sign as text, so that line endings do not matter')
    .addOption(new Option('--armor').hideHelp())
    .option('--no-armor', 'write binary')
    .optionsGroup('Federation keys:')
    .option(
      '--data-type <type>',
      "the data's media type, such as application/atom+xml; else by the file's extension",
    )
    .addOption(choice('--profile <profile>', 'salmon, unless given', ['salmon', 'diaspora', 'zot', 'spec']))
    .option('--signer <uri>', 'who signs; the diaspora and zot profiles need it')
    .option('--append', 'the input is an envelope: add our signature to it')
    .optionsGroup('Federation and conditions keys:')
    .addOption(
      choice('--format <format>', 'of the envelope, or of the condition', [
        'xml',
        'json',
        'compact',
        'provenance',
        'oer',
        'der',
      ]),
    )
    .action(
      async (key: string, file: string | undefined, { output, wait, approval, ...options }: SignFlags) => {
        if (!options.append && (await isSameFile(file, output)))
          throw wrongUsage(`the output would replace ${file}, which is being signed`);
        const client = new SealwaxClient();
        const data = await openUpload(file, () => isGuarded(client, key));
        const contentType = TYPE_BY_EXTENSION[extname(file ?? '')] ?? 'application/octet-stream';
        const reply = await whenApproved(client, { wait, approval }, (call) =>
          client.sign.stream(key, data(), options, { ...call, contentType }),
        );
        const isOpenPgp = 'sealwax-fingerprint' in reply.headers;
        await write(isOpenPgp ? reply : [`${(await text(reply)).trimEnd()}\n`], output);
      },
    );
}
