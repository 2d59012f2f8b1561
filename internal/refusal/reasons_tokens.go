package refusal

// Reasons that concern access tokens and the account page.
var (
	TokenRequired = define("token_required", 401, "You need an access token. Make one on your account page, and give it as the password.",
		"If the client sent other credentials, have the user make a token at /saml/account and give it as the password. If it sent none, that is usual: git and WebDAV clients first ask without any.")
	TokenInvalid = define("token_invalid", 401, "This access token is not known here, or it has ended. Make a new one on your account page.",
		"Have the user make a new token at /saml/account of this app.")
	TokenSuspended = define("token_suspended", 401, "This access token is suspended. Sign in with a browser, and it will work again.",
		"Have the user sign in to this app, or raise access_tokens.login_within.")
	TokenInsufficient = define("token_insufficient", 403, "An access token is not enough here. Sign in with a browser.",
		"A token never meets authn_context or max_auth_age. Keep those off the routes that tokens are for.")
	TokenOfAnotherUser = define("token_of_another_user", 400, "This request has one user's session and another user's access token.",
		"Send either the session's cookie or the token.")
	TokenNotRemovable = define("token_not_removable", 403, "This site is not set up to take access tokens.",
		"Have the front proxy replace Authorization, and send X-Forward-Auth-Replaces with its check, as in examples/forward-auth.")
	TokensOff = define("tokens_off", 403, "This site does not use access tokens.",
		"Set access_tokens: true on the routes that tokens are for.")
	TokenLimit = define("token_limit", 403, "You have as many access tokens as you may. Revoke one first.",
		"Have the user revoke a token at /saml/account.")
	TokenNameInvalid = define("token_name_invalid", 400, "Give the token a name of 1 to 60 characters, on one line.",
		"Send the form of /saml/account with a name.")
	AccountRequestRefused = define("account_request_refused", 403, "Your account page works only in a window of its own, and only with its own forms.",
		"Open /saml/account directly. Frames, scripts and other sites cannot use it, and a service worker must leave /saml/ alone.")
)
