export interface IdentityLink {
  rel: string;
  type?: string;
  href?: string;
  template?: string;
  titles?: Record<string, string>;
  properties?: Record<string, string | null>;
}

/** What the diaspora* hCard shows. */
export interface IdentityProfile {
  name: string;
  guid: string;
  photo?: string;
  url?: string;
}

export interface IdentityDocument {
  keys: string[];
  aliases: string[];
  links: IdentityLink[];
  profile?: IdentityProfile;
}

export type SetIdentityRequest = Pick<IdentityDocument, 'keys'> & Partial<IdentityDocument>;

export interface IdentityInfo extends IdentityDocument {
  subject: string;
  updatedAt: string;
}

export interface Discovered {
  subject: string;
  keys: { value: string; keyId: string; source: string }[];
}
